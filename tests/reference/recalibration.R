# Writes recalibration.json. Run in this folder. The model is fitted to the first half of an
# invented table, and is judged and recalibrated in the second.
library(survival)
d <- read.csv("formulas_generated.csv", na.strings = "")
d$t <- ceiling(d$t * exp((50 - d$age) / 40))
old <- d[1:100, ]
new <- d[101:200, ]
control <- coxph.control(eps = 1e-11)
answers <- lapply(c(plain = "", stratified = "+ strata(site)"), function(strata) {
  fit <- function(right, data, left = "Surv(t, e)") {
    formula <- as.formula(paste(left, "~", right, strata), env = environment())
    coxph(formula, data, ties = "breslow", control = control, model = TRUE)
  }
  new$lp <- c(as.matrix(new[c("age", "x")]) %*% coef(fit("age + x", old)))
  slope <- fit("lp", new)
  by_30 <- fit("lp", new, "Surv(pmin(t, 30), e & t <= 30)")
  at_30 <- function(model) {
    base <- basehaz(model, centered = FALSE)
    own <- if (nzchar(strata)) base$strata else factor(rep("all", nrow(base)))
    hazard <- tapply(base$hazard * (base$time <= 30), own, max)
    unname(exp(-hazard[if (nzchar(strata)) new$site else "all"] * exp(coef(model) * new$lp)))
  }
  # No iterations from a start of 1 keep the slope at 1.
  kept <- coxph(formula(slope), new, ties = "breslow", init = 1, iter.max = 0, model = TRUE)
  list(
    slope = unname(c(coef(slope), sqrt(vcov(slope)))),
    slope_by_30 = unname(c(coef(by_30), sqrt(vcov(by_30)))),
    with_slope = c(at_30(slope)), baseline_only = c(at_30(kept))
  )
})
jsonlite::write_json(answers, "recalibration.json", digits = 12)
