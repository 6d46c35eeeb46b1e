project:
  type: website
  output-dir: _site
  render:
    - "nbs/**/*.ipynb"

# Every page is listed by name, since Quarto and smalldocs expand patterns differently.
website:
  title: survnb
  search: true
  page-navigation: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - nbs/index.ipynb
      - section: "Start"
        contents:
          - nbs/learn/2_primer.ipynb
          - nbs/methods/curves/2_comparing_groups.ipynb
          - nbs/methods/curves/3_cumulative_incidence.ipynb
          - nbs/methods/cox/1_regression.ipynb
          - nbs/methods/cox/2_checks.ipynb
          - nbs/formula/1_formula.ipynb
          - nbs/learn/1_papers.ipynb
      - section: "The five papers"
        contents:
          - section: "Comparing centers"
            contents:
              - nbs/methods/centers/1_ratios.ipynb
              - nbs/methods/centers/2_risks.ipynb
              - nbs/methods/centers/3_dependent_censoring.ipynb
              - nbs/methods/centers/4_repeated_events.ipynb
              - nbs/methods/center_survival/1_mean_survival.ipynb
              - nbs/methods/center_survival/2_survival_ratios.ipynb
              - nbs/guides/center_measures.ipynb
          - section: "Days lived on a wait list"
            contents:
              - nbs/censoring/1_model.ipynb
              - nbs/censoring/2_balance.ipynb
              - nbs/methods/curves/1_weighted_survival.ipynb
              - nbs/methods/means/1_pseudo_values.ipynb
              - nbs/methods/means/2_regression.ipynb
              - nbs/methods/means/3_benefit.ipynb
              - nbs/methods/means/4_competing_exits.ipynb
          - section: "Imputation and quality of life"
            contents:
              - nbs/methods/multiple_imputation/1_imputation.ipynb
              - nbs/methods/quality/1_quality_adjusted.ipynb
              - nbs/methods/quality/2_qtwist.ipynb
          - section: "Mean survival"
            contents:
              - nbs/methods/tobit_regression/1_tobit.ipynb
          - section: "Tests of association"
            contents:
              - nbs/methods/association/1_kendall.ipynb
              - nbs/methods/association/2_trend.ipynb
      - section: "Running a registry"
        contents:
          - section: "From a file to a cohort"
            contents:
              - nbs/guides/own_registry.ipynb
              - nbs/files/1_reading.ipynb
              - nbs/files/2_writing.ipynb
              - nbs/cohort/1_dates.ipynb
              - nbs/cohort/2_history.ipynb
              - nbs/methods/incomplete/1_missing_covariates.ipynb
              - nbs/analysis/data_quality.ipynb
          - section: "Judging and reporting"
            contents:
              - nbs/guides/reporting_cycle.ipynb
              - nbs/profiling/1_rules.ipynb
              - nbs/profiling/2_funnel.ipynb
              - nbs/profiling/4_reliability.ipynb
              - nbs/profiling/reports/1_report.ipynb
              - nbs/profiling/reports/2_explaining.ipynb
              - nbs/methods/monitoring/1_cusum.ipynb
              - nbs/methods/centers/5_wrong_models.ipynb
              - nbs/methods/adjusted/1_doubly_robust.ipynb
          - section: "Models and scores"
            contents:
              - nbs/methods/validation/1_validate.ipynb
              - nbs/storage/1_lasting_models.ipynb
              - nbs/methods/landmarks/1_landmarks.ipynb
              - nbs/guides/waitlist_score.ipynb
              - nbs/resampling/1_bootstrap.ipynb
              - nbs/resampling/2_replication.ipynb
      - section: "Reference"
        contents:
          - nbs/guides/from_r_or_sas.ipynb
          - nbs/learn/3_glossary.ipynb
          - nbs/guides/upgrading.ipynb
          - section: "Calls and results"
            contents:
              - nbs/reference/1_conventions.ipynb
              - nbs/reference/2_data.ipynb
              - nbs/reference/3_datasets.ipynb
              - nbs/reference/4_cox.ipynb
              - nbs/reference/5_curves.ipynb
              - nbs/reference/6_means.ipynb
              - nbs/reference/7_imputation.ipynb
              - nbs/reference/8_centers.ipynb
              - nbs/storage/format.ipynb
          - section: "Data"
            contents:
              - nbs/datasets/index.ipynb
              - nbs/datasets/real.ipynb
              - nbs/datasets/stanford.ipynb
          - section: "Evidence"
            contents:
              - nbs/evidence/validation.ipynb
              - nbs/evidence/departures.ipynb
              - nbs/evidence/performance.ipynb
          - section: "Simulation studies"
            contents:
              - nbs/studies/center_mean_survival.ipynb
              - nbs/studies/center_ratios.ipynb
              - nbs/studies/center_survival_ratios.ipynb
              - nbs/studies/flags.ipynb
              - nbs/studies/imputation.ipynb
              - nbs/studies/kendall.ipynb
              - nbs/studies/quality_adjusted.ipynb
              - nbs/studies/restricted_means.ipynb
              - nbs/studies/tobit.ipynb
              - nbs/studies/additions/adjusted.ipynb
              - nbs/studies/additions/adjusted_centers.ipynb
              - nbs/studies/additions/center_risks.ipynb
              - nbs/studies/additions/center_waitlist.ipynb
              - nbs/studies/additions/curves.ipynb
              - nbs/studies/additions/cusum.ipynb
              - nbs/studies/additions/drift.ipynb
              - nbs/studies/additions/hazards_test.ipynb
              - nbs/studies/additions/incomplete.ipynb
              - nbs/studies/additions/landmarks.ipynb
              - nbs/studies/additions/sensitivity.ipynb
              - nbs/studies/additions/time_units.ipynb
              - nbs/studies/additions/validation.ipynb
              - nbs/studies/additions/wrong_models.ipynb
              - nbs/studies/options/center_risks_and_survival.ipynb
              - nbs/studies/options/quality_options.ipynb
              - nbs/studies/options/ratio_options.ipynb
              - nbs/studies/options/sampled_means.ipynb
              - nbs/studies/options/weighted_curves.ipynb
          - nbs/contributing.ipynb
      - section: "Appendix: inside the package"
        contents:
          - section: "Foundations"
            contents:
              - nbs/base/aliases.ipynb
              - nbs/base/checks.ipynb
              - nbs/base/compiled.ipynb
              - nbs/base/limits.ipynb
              - nbs/base/notebook_files.ipynb
              - nbs/base/options.ipynb
              - nbs/base/parallel.ipynb
              - nbs/base/plotting.ipynb
              - nbs/base/times.ipynb
              - nbs/formula/cautions.ipynb
              - nbs/formula/columns.ipynb
              - nbs/formula/design.ipynb
              - nbs/formula/dropping.ipynb
              - nbs/formula/expressions.ipynb
              - nbs/formula/missing.ipynb
              - nbs/formula/periods.ipynb
              - nbs/formula/portable.ipynb
              - nbs/formula/rows.ipynb
              - nbs/formula/syntax.ipynb
              - nbs/formula/terms.ipynb
              - nbs/formula/transforms.ipynb
              - nbs/fitting/concordance.ipynb
              - nbs/fitting/cox_checks.ipynb
              - nbs/fitting/estimate.ipynb
              - nbs/fitting/labels.ipynb
              - nbs/fitting/newton.ipynb
              - nbs/fitting/origin.ipynb
              - nbs/fitting/partial_likelihood.ipynb
              - nbs/fitting/predictor.ipynb
              - nbs/fitting/product_limit.ipynb
              - nbs/fitting/residuals.ipynb
              - nbs/fitting/results.ipynb
              - nbs/fitting/risk_sets.ipynb
              - nbs/analysis/censoring_call.ipynb
              - nbs/analysis/exits.ipynb
              - nbs/analysis/intake.ipynb
              - nbs/analysis/landmarks.ipynb
              - nbs/analysis/patients.ipynb
              - nbs/analysis/pieces.ipynb
              - nbs/analysis/prepare.ipynb
          - section: "Files and cohorts"
            contents:
              - nbs/files/bytes.ipynb
              - nbs/files/cells.ipynb
              - nbs/files/dates.ipynb
              - nbs/files/excel.ipynb
              - nbs/files/layout.ipynb
              - nbs/files/numbers.ipynb
              - nbs/files/parquet.ipynb
              - nbs/files/scan.ipynb
              - nbs/files/statistical.ipynb
              - nbs/files/text.ipynb
              - nbs/files/types.ipynb
              - nbs/files/xlsx.ipynb
              - nbs/cohort/landmark_rows.ipynb
              - nbs/cohort/unseen_time.ipynb
          - section: "Weights, curves and means"
            contents:
              - nbs/censoring/exits.ipynb
              - nbs/censoring/hazard.ipynb
              - nbs/censoring/restart.ipynb
              - nbs/censoring/series.ipynb
              - nbs/censoring/ties.ipynb
              - nbs/censoring/weights.ipynb
              - nbs/methods/cox/predictions.ipynb
              - nbs/methods/cox/result.ipynb
              - nbs/methods/curves/gray.ipynb
              - nbs/methods/curves/groups.ipynb
              - nbs/methods/curves/incidence_result.ipynb
              - nbs/methods/curves/logrank_result.ipynb
              - nbs/methods/curves/steps.ipynb
              - nbs/methods/curves/survival_result.ipynb
              - nbs/methods/curves/tables.ipynb
              - nbs/methods/means/benefit_result.ipynb
              - nbs/methods/means/calls.ipynb
              - nbs/methods/means/prediction_errors.ipynb
              - nbs/methods/means/regression_result.ipynb
              - nbs/methods/validation/call.ipynb
              - nbs/methods/validation/folds.ipynb
              - nbs/methods/validation/result.ipynb
              - nbs/methods/validation/shares.ipynb
              - nbs/methods/tobit_regression/call.ipynb
              - nbs/methods/tobit_regression/result.ipynb
              - nbs/methods/association/kendall_result.ipynb
              - nbs/methods/association/kendall_sums.ipynb
              - nbs/methods/association/kendall_variables.ipynb
              - nbs/methods/adjusted/call.ipynb
              - nbs/methods/adjusted/censoring_influence.ipynb
              - nbs/methods/adjusted/estimator.ipynb
              - nbs/methods/adjusted/overlap.ipynb
              - nbs/methods/adjusted/propensity.ipynb
              - nbs/methods/adjusted/representatives.ipynb
              - nbs/methods/adjusted/result.ipynb
          - section: "Imputation"
            contents:
              - nbs/resampling/rubin.ipynb
              - nbs/methods/multiple_imputation/call.ipynb
              - nbs/methods/multiple_imputation/completed_data.ipynb
              - nbs/methods/multiple_imputation/donor_draw.ipynb
              - nbs/methods/multiple_imputation/donor_matching.ipynb
              - nbs/methods/multiple_imputation/donor_search.ipynb
              - nbs/methods/multiple_imputation/donor_timeline.ipynb
              - nbs/methods/multiple_imputation/sensitivity.ipynb
              - nbs/methods/quality/call.ipynb
              - nbs/methods/quality/curve.ipynb
              - nbs/methods/quality/draw.ipynb
              - nbs/methods/quality/histories.ipynb
              - nbs/methods/quality/result.ipynb
              - nbs/methods/incomplete/belonging.ipynb
              - nbs/methods/incomplete/chain.ipynb
              - nbs/methods/incomplete/covariates.ipynb
              - nbs/methods/incomplete/draws.ipynb
              - nbs/methods/incomplete/inputs.ipynb
              - nbs/methods/incomplete/pooled_centers.ipynb
              - nbs/methods/incomplete/pooled_curves.ipynb
              - nbs/methods/incomplete/pooled_cusum.ipynb
              - nbs/methods/incomplete/pooled_regression.ipynb
              - nbs/methods/incomplete/pooled_tables.ipynb
              - nbs/methods/incomplete/pooling.ipynb
              - nbs/methods/incomplete/result.ipynb
          - section: "Centers and reports"
            contents:
              - nbs/profiling/centers.ipynb
              - nbs/profiling/curves.ipynb
              - nbs/profiling/data_notes.ipynb
              - nbs/profiling/flags.ipynb
              - nbs/profiling/misfit.ipynb
              - nbs/profiling/plots.ipynb
              - nbs/profiling/poisson.ipynb
              - nbs/profiling/robustness.ipynb
              - nbs/profiling/wording.ipynb
              - nbs/profiling/reports/breakdown.ipynb
              - nbs/profiling/reports/drift.ipynb
              - nbs/profiling/reports/explained.ipynb
              - nbs/profiling/reports/exports.ipynb
              - nbs/profiling/reports/findings.ipynb
              - nbs/profiling/reports/model_checks.ipynb
              - nbs/profiling/reports/own_report.ipynb
              - nbs/profiling/reports/report_page.ipynb
              - nbs/methods/centers/influence.ipynb
              - nbs/methods/centers/ratios_call.ipynb
              - nbs/methods/centers/ratios_result.ipynb
              - nbs/methods/centers/reference.ipynb
              - nbs/methods/centers/risks_influence.ipynb
              - nbs/methods/centers/risks_result.ipynb
              - nbs/methods/centers/risks_weighted.ipynb
              - nbs/methods/centers/weighted.ipynb
              - nbs/methods/center_survival/additive_hazards.ipynb
              - nbs/methods/center_survival/attained_age.ipynb
              - nbs/methods/center_survival/frailty.ipynb
              - nbs/methods/center_survival/frailty_checks.ipynb
              - nbs/methods/center_survival/life_years.ipynb
              - nbs/methods/center_survival/mean_survival_result.ipynb
              - nbs/methods/center_survival/survival_ratios_result.ipynb
              - nbs/methods/monitoring/control_limits.ipynb
              - nbs/methods/monitoring/result.ipynb
          - section: "Synthetic data"
            contents:
              - nbs/datasets/synthetic/centers.ipynb
              - nbs/datasets/synthetic/export.ipynb
              - nbs/datasets/synthetic/incomplete.ipynb
              - nbs/datasets/synthetic/kidney.ipynb
              - nbs/datasets/synthetic/lung.ipynb
              - nbs/datasets/synthetic/visits.ipynb
              - nbs/datasets/synthetic/waitlist.ipynb
          - section: "Stored models and the reference"
            contents:
              - nbs/methods/stored/loading.ipynb
              - nbs/methods/stored/published.ipynb
              - nbs/storage/baselines.ipynb
              - nbs/storage/designs.ipynb
              - nbs/storage/document.ipynb
              - nbs/storage/saving.ipynb
              - nbs/storage/updates.ipynb
              - nbs/reference/names.ipynb
              - nbs/reference/pages.ipynb
              - nbs/reference/surface.ipynb
              - nbs/studies/tables.ipynb

format:
  html:
    theme: default
    css: nbs/styles.css
    toc: true
    code-overflow: wrap
