# Sampling weights and clusters in curves, incidence and the robust score test, on synthetic data.
# Run in this folder. Writes curve_weights.csv and curve_weights.json.
library(survival)
set.seed(1)
n <- 150
d <- data.frame(g = sample(c("a", "b", "c"), n, TRUE), ward = sample(25, n, TRUE), band = sample(2, n, TRUE))
d$t <- pmin(ceiling(10 * rexp(n, exp(rnorm(25, 0, 0.6))[d$ward] / 3)) / 10, 6)
d$status <- ifelse(d$t == 6, 0, sample(0:2, n, TRUE, c(0.2, 0.5, 0.3)))
d$entry <- round(ifelse(runif(n) < 0.3, d$t / 2 - 0.02, 0), 2)
d$w <- round(runif(n, 0.3, 3), 2)
d$k <- sample(3, n, TRUE)
d$row <- seq_len(n)
write.csv(d, "curve_weights.csv", row.names = FALSE)

times <- c(0.5, 1, 2, 3)
answers <- list()
incidence <- function(v) summary(survfit(Surv(t, factor(status)) ~ g, cbind(d, v), weights = v), times)
for (design in list(c("w", "row"), c("w", "ward"), c("k", "ward"))) for (late in c(FALSE, TRUE)) {
  d$weight <- d[[design[1]]]
  d$unit <- d[[design[2]]]
  d$from <- d$entry * late
  km <- summary(survfit(Surv(from, t, status == 1) ~ g, d, weights = weight, cluster = unit, id = row, robust = TRUE, conf.type = "log-log"), times)
  aj <- incidence(d$weight)
  # The multi-state survfit of survival 3.5-3 does not add influences by cluster, so differentiate it.
  nudged <- function(u, by) incidence(d$weight * (1 + by * (d$unit == u)))$pstate[, 2]
  se <- if (design[2] == "row") aj$std.err[, 2] else
    sqrt(rowSums(sapply(unique(d$unit), function(u) (nudged(u, 1e-5) - nudged(u, -1e-5)) / 2e-5)^2))
  cox <- coxph(Surv(from, t, status == 1) ~ g + strata(band), d, weights = weight, cluster = unit, ties = "breslow")
  answers[[length(answers) + 1]] <- list(
    weights = design[1], cluster = design[2], late = late, survival = km$surv, se = km$std.err,
    lower = km$lower, upper = km$upper,
    incidence = aj$pstate[, 2], incidence_se = se, score = c(cox$rscore)
  )
}
jsonlite::write_json(answers, "curve_weights.json", digits = 12, auto_unbox = TRUE)
