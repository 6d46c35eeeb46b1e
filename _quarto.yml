project:
  type: website
  output-dir: _site

website:
  title: survnb
  search: true
  page-navigation: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - section: Guides
        contents:
          - guides/own_registry.ipynb
          - guides/center_measures.ipynb
          - guides/from_r_or_sas.ipynb
      - section: Comparing centers
        contents:
          - methods/center_ratios.ipynb
          - methods/center_mean_survival.ipynb
          - methods/center_survival_ratios.ipynb
          - profiling/rules.ipynb
          - profiling/funnel.ipynb
          - profiling/report.ipynb
      - section: Wait lists and mean survival
        contents:
          - core/history.ipynb
          - core/censoring.ipynb
          - methods/weighted_survival.ipynb
          - methods/pseudo_observations.ipynb
          - methods/restricted_means.ipynb
          - methods/benefit.ipynb
          - methods/tobit.ipynb
          - methods/imputation.ipynb
          - methods/quality_adjusted.ipynb
          - methods/qtwist.ipynb
      - section: Tests of association
        contents:
          - methods/kendall.ipynb
          - methods/trend.ipynb
      - section: Everyday tools
        contents:
          - core/reading.ipynb
          - core/dates.ipynb
          - core/formula.ipynb
          - core/cox.ipynb
          - core/bootstrap.ipynb
          - core/parallel.ipynb
          - core/replication.ipynb
          - core/writing.ipynb
          - core/notebook_files.ipynb
      - section: Evidence
        contents:
          - evidence/validation.ipynb
          - evidence/performance.ipynb
          - studies/tables.ipynb
          - studies/center_ratios.ipynb
          - studies/flags.ipynb
          - studies/center_mean_survival.ipynb
          - studies/center_survival_ratios.ipynb
          - studies/restricted_means.ipynb
          - studies/tobit.ipynb
          - studies/imputation.ipynb
          - studies/quality_adjusted.ipynb
          - studies/kendall.ipynb
      - datasets.ipynb
      - api.ipynb
      - contributing.ipynb
      - section: Inside the methods
        contents:
          - methods/center_influence.ipynb
          - methods/attained_age.ipynb
          - methods/frailty.ipynb
          - methods/frailty_checks.ipynb
          - methods/life_years.ipynb
          - methods/additive_hazards.ipynb
          - methods/tobit_likelihood.ipynb
          - methods/tobit_results.ipynb
          - methods/donor_timeline.ipynb
          - methods/donor_matching.ipynb
          - methods/donor_search.ipynb
          - methods/donor_draw.ipynb
          - methods/completed_data.ipynb
          - methods/quality_histories.ipynb
          - methods/quality_curve.ipynb
          - methods/quality_draw.ipynb
          - methods/quality_results.ipynb
          - methods/kendall_sums.ipynb
          - methods/kendall_variables.ipynb
          - profiling/centers.ipynb
          - profiling/flags.ipynb
          - profiling/poisson.ipynb
          - profiling/curves.ipynb
          - profiling/plots.ipynb
          - profiling/report_page.ipynb
      - section: Inside the core
        contents:
          - core/checks.ipynb
          - core/times.ipynb
          - core/columns.ipynb
          - core/design.ipynb
          - core/results.ipynb
          - core/plotting.ipynb
          - core/newton.ipynb
          - core/risk_sets.ipynb
          - core/partial_likelihood.ipynb
          - core/censoring_hazard.ipynb
          - core/weights.ipynb
          - core/concordance.ipynb
          - core/rubin.ipynb
          - core/surface.ipynb
          - package.ipynb
      - section: Inside the reader
        contents:
          - core/reading_bytes.ipynb
          - core/reading_layout.ipynb
          - core/reading_text.ipynb
          - core/reading_scan.ipynb
          - core/reading_excel.ipynb
          - core/reading_typed.ipynb
          - core/reading_cells.ipynb
          - core/reading_numbers.ipynb
          - core/reading_dates.ipynb
          - core/reading_types.ipynb
      - section: Inside the data sets
        contents:
          - core/real_data.ipynb
          - core/stanford_data.ipynb
          - core/synthetic_kidney.ipynb
          - core/synthetic_lung.ipynb
          - core/synthetic_waitlist.ipynb
          - core/synthetic_export.ipynb

format:
  html:
    theme: default
    css: styles.css
    toc: true
    code-overflow: wrap
