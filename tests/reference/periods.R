# Writes periods.json: coxph on survSplit data, with predictions. Run it from this folder.
library(survival)
i <- 0:299
d <- data.frame(id = i, age = 30 + (i * 37) %% 45, g = c("a", "b", "c")[(i * i + i %/% 7) %% 3 + 1],
                s = i %% 2, w = 0.5 + (i %% 4) / 3, o = (i %% 5) / 10, e = as.integer((i * 11) %% 7 < 5))
d$t <- 1 + ((i * 53) %% 41 * (100 - d$age)) %/% 50
cuts <- c(10, 25)
long <- survSplit(Surv(t, e) ~ ., d, cut = cuts, episode = "k")
columns <- function(rows) {
  plain <- cbind(rows$g == "b", rows$g == "c", rows$age)
  do.call(cbind, lapply(1:3, function(j) plain[, j] * outer(rows$k, 1:3, "==")))
}
long$x <- columns(long)
answers <- function(fit) {
  paths <- d[rep(1:4, each = 3), ]
  paths <- transform(paths, k = 1:3, tstart = c(0, cuts), t = c(cuts, 60), e = 0)
  paths$x <- columns(paths)
  curves <- lapply(0:3, function(j) survfit(fit, paths[paths$id == j, ], id = id, se.fit = FALSE))
  list(params = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))), loglik = fit$loglik[2],
       martingale = unname(resid(fit, collapse = long$id)),
       deviance = unname(resid(fit, "deviance", collapse = long$id)),
       dfbeta = unname(resid(fit, "dfbeta", collapse = long$id))[1:5, ],
       concordance = unname(concordance(fit)$concordance),
       survival = t(sapply(curves, function(s) summary(s, times = c(5, 10, 11, 25, 40))$surv)),
       rmst = sapply(curves, function(s) sum(diff(c(0, s$time[s$time < 40], 40)) * c(1, s$surv[s$time < 40]))))
}
found <- list(
  plain = answers(coxph(Surv(tstart, t, e) ~ x, long, ties = "breslow")),
  efron = answers(coxph(Surv(tstart, t, e) ~ x + strata(s), long)),
  weighted = answers(coxph(Surv(tstart, t, e) ~ x, long, weights = w, cluster = id, ties = "breslow"))
)
jsonlite::write_json(c(found, list(data = as.list(d))), "periods.json", digits = 12, auto_unbox = TRUE)
