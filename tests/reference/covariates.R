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
model <- Surv(time, died) ~ age + bili + albumin + protime + copper + chol + platelet +
  as.numeric(ascites) + as.numeric(hepato) + as.numeric(stage)

analyse <- function(imp) {
  pooled <- pool(lapply(complete(imp, "all"), function(x) coxph(model, x, ties = "breslow")))$pooled
  imputed <- lapply(imp$imp[c("copper", "chol", "platelet", "ascites", "hepato", "stage")], function(x) {
    values <- sapply(x, function(v) as.numeric(as.character(v)))
    list(mean = mean(values), between = sd(colMeans(values)), sd = sd(values))
  })
  list(estimate = pooled$estimate, se = sqrt(pooled$t), between = pooled$b, m = imp$m, imputed = imputed)
}
# The usual predictors: the covariates, the event and the Nelson-Aalen hazard.
usual <- analyse(mice(d, m = 100, predictorMatrix = predictors, printFlag = FALSE, seed = 1))

# Those, and for each incomplete column the hazard times the risk score of the other covariates.
beta <- usual$estimate
terms <- attr(terms(model), "term.labels")
incomplete <- names(d)[colSums(is.na(d)) > 0]
means <- colMeans(with(d, sapply(terms, function(term) eval(str2lang(term)))), na.rm = TRUE)
formulas <- lapply(setNames(nm = incomplete), function(name) {
  other <- !grepl(name, terms)
  risk <- paste(sprintf("(%g) * (%s - %g)", beta[other], terms[other], means[other]), collapse = " + ")
  reformulate(c(setdiff(names(d), c("time", name)), sprintf("I(hazard * (%s))", risk)), name)
})
product <- analyse(mice(d, m = 100, formulas = formulas, printFlag = FALSE, seed = 1))
jsonlite::write_json(list(usual = usual, product = product), "covariates.json", digits = I(7), auto_unbox = TRUE)
