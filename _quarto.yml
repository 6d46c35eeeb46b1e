project:
  type: website
  output-dir: _site
  render:
    - "nbs/**/*.ipynb"

# The sidebar follows the folders. Numbered notebooks are chapters; the others support them.
website:
  title: survnb
  search: true
  page-navigation: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - nbs/index.ipynb
      - section: Start
        contents: nbs/learn/*.ipynb
      - section: Guides
        contents: nbs/guides/*.ipynb
      - section: Files
        contents:
          - nbs/files/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/files/[a-z]*.ipynb"}
      - section: Formulas
        contents:
          - nbs/formula/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/formula/[a-z]*.ipynb"}
      - section: Cohorts
        contents:
          - nbs/cohort/[0-9]*.ipynb
      - section: Cox regression
        contents:
          - nbs/methods/cox/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/cox/[a-z]*.ipynb"}
      - section: Censoring weights
        contents:
          - nbs/censoring/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/censoring/[a-z]*.ipynb"}
      - section: Survival curves
        contents:
          - nbs/methods/curves/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/curves/[a-z]*.ipynb"}
      - section: Restricted means
        contents:
          - nbs/methods/means/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/means/[a-z]*.ipynb"}
      - section: Validating predictions
        contents:
          - nbs/methods/validation/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/validation/[a-z]*.ipynb"}
      - section: Models that last
        contents:
          - nbs/storage/[0-9]*.ipynb
          - nbs/storage/format.ipynb
          - {section: Inside, contents: "nbs/storage/[bdsu]*.ipynb"}
          - {section: Loading, contents: "nbs/methods/stored/*.ipynb"}
      - section: Tobit regression
        contents:
          - nbs/methods/tobit_regression/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/tobit_regression/[a-z]*.ipynb"}
      - section: Multiple imputation
        contents:
          - nbs/methods/multiple_imputation/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/multiple_imputation/[a-z]*.ipynb"}
      - section: Quality-adjusted survival
        contents:
          - nbs/methods/quality/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/quality/[a-z]*.ipynb"}
      - section: Tests of association
        contents:
          - nbs/methods/association/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/association/[a-z]*.ipynb"}
      - section: Center rates and risks
        contents:
          - nbs/methods/centers/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/centers/[a-z]*.ipynb"}
      - section: Center survival
        contents:
          - nbs/methods/center_survival/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/center_survival/[a-z]*.ipynb"}
      - section: Monitoring
        contents:
          - nbs/methods/monitoring/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/monitoring/[a-z]*.ipynb"}
      - section: Missing covariates
        contents:
          - nbs/methods/incomplete/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/methods/incomplete/[a-z]*.ipynb"}
      - section: Flags and reports
        contents:
          - nbs/profiling/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/profiling/[a-z]*.ipynb"}
      - section: Resampling
        contents:
          - nbs/resampling/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/resampling/[a-z]*.ipynb"}
      - section: Data
        contents: nbs/datasets/**/*.ipynb
      - section: Evidence
        contents: nbs/evidence/*.ipynb
      - section: Simulation studies
        contents: nbs/studies/**/*.ipynb
      - section: Reference
        contents:
          - nbs/reference/[0-9]*.ipynb
          - {section: Inside, contents: "nbs/reference/[a-z]*.ipynb"}
      - section: Inside an analysis
        contents: nbs/analysis/*.ipynb
      - section: Inside the fits
        contents: nbs/fitting/*.ipynb
      - section: Inside the base
        contents: nbs/base/*.ipynb
      - nbs/contributing.ipynb

format:
  html:
    theme: default
    css: nbs/styles.css
    toc: true
    code-overflow: wrap
