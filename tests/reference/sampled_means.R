# Writes sampled_means.json: R's answers for tobit.csv under sampling weights. Run in this folder:
# Rscript sampled_means.R
library(survival)
library(geepack)
d <- read.csv("tobit.csv")
d$w <- 0.5 + d$id %% 7 / 4 + d$died
d$entry <- pmin(d$id %% 3 * (d$id %% 11), d$months - 0.5)
tau <- 30
area <- function(rows) summary(survfit(Surv(months, died) ~ 1, rows, weights = w), rmean = tau)$table[["rmean"]]
without <- sapply(d$id, function(i) area(d[d$id != i, ]))
d$y <- area(d) + (sum(d$w) / d$w - 1) * (area(d) - without)
km <- survfit(Surv(months, died) ~ 1, d, weights = w)
slope <- as.vector(residuals(km, times = tau, type = "rmst", weighted = FALSE))
gee <- function(link) {
  rows <- d[order(d$center), ]
  fit <- geeglm(y ~ age + offset(marker / 10), gaussian(link), rows, w, id = center,
                mustart = rep(25, nrow(d)), control = geese.control(epsilon = 1e-12, maxit = 100))
  list(coef = unname(coef(fit)), cov = unname(vcov(fit)))
}
normal <- survreg(Surv(months, died) ~ age, d, weights = w, dist = "gaussian", rel.tolerance = 1e-13)
dfbeta <- residuals(normal, "dfbeta", weighted = TRUE)[, 1:2]
late <- summary(survfit(Surv(entry, months, died) ~ 1, d, weights = w, id = id, robust = TRUE), times = tau)
jsonlite::write_json(list(
  w = d$w, entry = d$entry, exact = d$y, infinitesimal = area(d) + sum(d$w) * slope,
  identity = gee("identity"), log = gee("log"),
  tobit = list(coef = unname(coef(normal)), cov = crossprod(dfbeta), clustered = crossprod(rowsum(dfbeta, d$center))),
  late = c(1 - late$surv, late$std.err)
), "sampled_means.json", digits = 12, auto_unbox = TRUE)
