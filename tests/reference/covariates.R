# Imputes the real blanks of survival's pbc (418 patients) with mice, and writes the pooled Cox model
# and the means of the imputed values to covariates.json. Run in this folder: Rscript covariates.R
suppressMessages({library(mice); library(survival)})
d <- with(pbc, data.frame(
  time, died = as.integer(status == 2), age, edema = factor(edema), bili = log(bili), albumin,
  protime = log(protime), copper = log(copper), chol = log(chol), platelet,
  ascites = factor(ascites), hepato = factor(hepato), stage = factor(stage, ordered = TRUE)
))
d$hazard <- nelsonaalen(d, time, died)
predictors <- make.predictorMatrix(d)
predictors[, "time"] <- 0
imp <- mice(d, m = 100, predictorMatrix = predictors, printFlag = FALSE, seed = 1)
fits <- with(imp, coxph(
  Surv(time, died) ~ age + bili + albumin + protime + copper + chol + platelet +
    as.numeric(ascites) + as.numeric(hepato) + as.numeric(stage),
  ties = "breslow"
))
pooled <- summary(pool(fits))
imputed <- lapply(imp$imp[c("copper", "chol", "platelet", "ascites", "hepato", "stage")], function(x) {
  values <- sapply(x, function(v) as.numeric(as.character(v)))
  list(mean = mean(values), between = sd(colMeans(values)), sd = sd(values))
})
jsonlite::write_json(
  list(estimate = pooled$estimate, se = pooled$std.error, imputed = imputed),
  "covariates.json", digits = 6, auto_unbox = TRUE
)
