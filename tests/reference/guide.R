# Writes guide.json: synthetic data, and R's side of the differences that the guide for R users
# states. Run in this folder: Rscript guide.R
library(survival)
library(timereg)
set.seed(1)
n <- 80
d <- data.frame(id = 1:n, g = rep(0:1, n / 2), x = round(rnorm(n), 2), died = rbinom(n, 1, 0.75))
d$exact <- round(rexp(n, 0.1) + 0.01, 5)
d$months <- ceiling(d$exact)
stopifnot(!anyDuplicated(d$exact))

# start.time keeps the deaths at that very time.
from3 <- survfit(Surv(months, died) ~ 1, d, start.time = 3)
from3.5 <- survfit(Surv(months, died) ~ 1, d, start.time = 3.5)
start <- list(
  at3 = summary(from3, times = c(6, 12))$surv, at3.5 = summary(from3.5, times = c(6, 12))$surv,
  rmean = unname(summary(from3.5, rmean = 12)$table[c("rmean", "se(rmean)")])
)

# Under delayed entry an edge of the band can rise again.
entering <- data.frame(entry = rep(0:1, c(6, 60)), months = 1:66, died = c(rep(1, 65), 0))
late <- survfit(Surv(entry, months, died) ~ 1, entering, conf.type = "log-log")
q <- seq(0.01, 0.9, 0.01)
quantiles <- c(lapply(quantile(late, q), unname), list(q = q, data = as.list(entering), edge = late$lower))

# tmerge skips a missing measurement.
visits <- data.frame(id = 1, day = c(0, 2, 4, 6), a = c(1, NA, 3, 3), b = c(5, NA, NA, 7))
one <- data.frame(id = 1, days = 9, died = 1)
rows <- tmerge(one[c("id", "days")], one, id = id, died = event(days, died))
rows <- tmerge(rows, visits, id = id, a = tdc(day, a), b = tdc(day, b))

# aalen ends at max.time, which by default lies past the end of the shorter center's follow-up.
additive <- function(...) {
  fit <- aalen(Surv(exact, died) ~ -1 + factor(g) + const(x), d, n.sim = 0, ...)
  list(coef = c(fit$gamma), se = sqrt(c(fit$robvar.gamma)), end = max(fit$cum[, 1]))
}

expected <- predict(coxph(Surv(months, died) ~ x, d, ties = "breslow"), type = "expected")
jsonlite::write_json(
  list(
    data = as.list(d), start = start, quantiles = quantiles, visits = as.list(visits),
    rows = as.list(rows[c("tstart", "tstop", "a", "b")]),
    additive = list(default = additive(), at12 = additive(max.time = 12),
      shortest = additive(max.time = min(tapply(d$exact, d$g, max)))),
    efron = unname(coef(coxph(Surv(months, died) ~ x + strata(g), d))),
    expected = c(rowsum(expected, d$g)),
    pseudo = c(pseudo(survfit(Surv(months, died) ~ 1, data = d), times = 12, type = "rmst"))
  ),
  "guide.json", digits = 12, na = "null", auto_unbox = TRUE
)
