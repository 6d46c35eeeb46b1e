# Writes the synthetic data tobit.csv and R's fits to it, tobit.json. Run in this folder: Rscript tobit.R
library(survival)
set.seed(5)
n <- 300
d <- data.frame(
  id = 1:n, age = round(rnorm(n, 55, 10)), dx = sample(c("a", "b", "c"), n, TRUE), marker = round(rnorm(n), 2),
  center = sample(1:25, n, TRUE), closing = sample(15:60, n, TRUE), worsens = sample(1:40, n, TRUE) + 0.5
)
death <- pmax(1, ceiling(rnorm(n, 35 - 0.4 * (d$age - 55) + 5 * (d$dx == "b") - 4 * d$marker, 10)))
level <- rexp(n) / (0.008 * exp(0.5 * d$marker)) # the hazard of leaving doubles when the patient worsens
exit <- ceiling(ifelse(level < d$worsens, level, d$worsens + (level - d$worsens) / 2))
d$months <- pmin(death, exit, d$closing)
d$died <- as.integer(death == d$months)
d$left <- as.integer(d$died == 0 & d$months < d$closing)
write.csv(d, "tobit.csv", row.names = FALSE)

split <- d[d$worsens < d$months, ]
history <- rbind(
  transform(d, start = 0, stop = pmin(months, worsens), worse = 0, left = left * (months < worsens)),
  transform(split, start = worsens, stop = months, worse = 1)
)
weights_from <- function(right) {
  fit <- coxph(as.formula(paste("Surv(start, stop, left)", right)), history, ties = "breslow", eps = 1e-11)
  base <- basehaz(fit, centered = FALSE)
  upto <- stepfun(base$time, c(0, base$hazard))
  own <- upto(pmin(history$stop, history$months - 0.01)) - upto(history$start)
  as.vector((1 - d$left) * exp(tapply(own * exp(predict(fit, reference = "zero")), history$id, sum)))
}

new <- data.frame(age = c(40, 70), dx = c("c", "a"))
fits <- list()
for (dist in c("gaussian", "lognormal")) for (design in c("default", "marker", "capped", "history", "cluster", "unweighted")) {
  d$w <- switch(design,
    marker = weights_from("~ marker"), capped = pmin(weights_from("~ marker"), 1.8),
    history = weights_from("~ marker + worse"), unweighted = 1, weights_from("~ age + dx")
  )
  d$unit <- if (design == "cluster") d$center else d$id
  fit <- survreg(Surv(months, died) ~ age + dx, d[d$w > 0, ], weights = w, dist = dist, robust = TRUE,
                 cluster = unit, rel.tolerance = 1e-13)
  # survival 3.5-3 leaves the weights out of this sandwich (github.com/therneau/survival/issues/287).
  printed <- sqrt(diag(fit$var))
  fit$var <- crossprod(rowsum(residuals(fit, "dfbeta", weighted = TRUE), d$unit[d$w > 0]))
  linear <- predict(fit, new, type = "lp", se.fit = TRUE)
  fits[[length(fits) + 1]] <- list(
    dist = dist, design = design, weights = d$w, coef = unname(coef(fit)), sigma = fit$scale, robust = fit$var,
    printed_se = unname(printed),
    naive = fit$naive.var, loglik = fit$loglik[2], lp = unname(linear$fit), lp_se = unname(linear$se.fit),
    km = summary(survfit(Surv(months, died) ~ 1, d[d$w > 0, ], weights = w), times = c(10, 25, 40))$surv,
    concordance = c(
      concordance(Surv(months, died) ~ predict(fit, d, type = "lp"), d)$concordance,
      concordance(coxph(Surv(months, died) ~ age + dx, d, ties = "breslow"))$concordance
    )
  )
}
jsonlite::write_json(fits, "tobit.json", digits = 10, auto_unbox = TRUE)
