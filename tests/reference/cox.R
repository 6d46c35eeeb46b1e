# Writes the synthetic data cox.csv and R's fits to it, cox.json. Run in this folder: Rscript cox.R
library(survival)
set.seed(1)
n <- 240
d <- data.frame(
  age = round(rnorm(n, 55, 10)), dx = sample(c("a", "b", "c"), n, TRUE), center = sample(1:3, n, TRUE),
  w = round(runif(n, 0.3, 3), 2), off = round(rnorm(n, 0, 0.3), 2), family = sample(1:60, n, TRUE),
  start = rbinom(n, 6, 0.2)
)
d$stop <- d$start + ceiling(rexp(n, 0.1 * exp(0.03 * (d$age - 55) + 0.4 * (d$dx == "b"))))
d$died <- rbinom(n, 1, 0.7)
write.csv(d, "cox.csv", row.names = FALSE)

new <- data.frame(age = c(40, 70), dx = c("c", "a"), center = c(2, 2), off = 0)
fits <- list()
for (ties in c("breslow", "efron")) for (entry in c(FALSE, TRUE)) for (design in c("plain", "strata", "full")) {
  left <- if (entry) "Surv(start, stop, died)" else "Surv(stop, died)"
  right <- switch(design, plain = "", strata = "+ strata(center)", full = "+ strata(center) + offset(off)")
  formula <- as.formula(paste(left, "~ age + dx", right))
  control <- coxph.control(eps = 1e-11)
  fit <- if (design == "full") coxph(formula, d, weights = w, cluster = family, ties = ties, control = control)
    else coxph(formula, d, cluster = seq_len(n), ties = ties, control = control)
  curves <- survfit(fit, new)
  entry_list <- list(
    ties = ties, outcome = left, design = design, coef = unname(coef(fit)), naive = fit$naive.var,
    robust = fit$var, loglik = fit$loglik
  )
  if (design != "full") {
    base <- basehaz(fit, centered = FALSE)
    entry_list$basehaz <- base$hazard[diff(c(0, base$hazard)) != 0 & base$hazard > 0]
    entry_list$survival <- lapply(1:2, function(i) summary(curves[i], times = c(3, 8, 15))$surv)
    entry_list$rmst <- sapply(1:2, function(i) unname(summary(curves[i], rmean = 15)$table["rmean"]))
  }
  fits[[length(fits) + 1]] <- entry_list
}
jsonlite::write_json(fits, "cox.json", digits = 12, auto_unbox = TRUE)
