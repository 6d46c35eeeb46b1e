# Writes synthetic tied data, quality_adjusted.csv, and what the Zhao-Tsiatis estimator must equal
# when every utility is 1, quality_adjusted.json. Run in this folder: Rscript quality_adjusted.R
library(survival)
set.seed(2)
n <- 120
d <- data.frame(arm = rep(c("a", "b"), n / 2))
death <- ceiling(rexp(n, ifelse(d$arm == "a", 0.1, 0.06)))
exit <- ceiling(rexp(n, 0.05))
d$time <- pmin(death, exit)
d$died <- as.integer(death <= exit)
write.csv(d, "quality_adjusted.csv", row.names = FALSE)

times <- c(1, 4, 7.5, 11)
fit <- survfit(Surv(time, died) ~ arm, d, conf.type = "log-log")
curve <- summary(fit, times = times)
means <- summary(fit, rmean = 12)$table
everyone <- prodlim::prodlim(prodlim::Hist(time, died) ~ 1, d)
jsonlite::write_json(list(
  times = times, curve = cbind(curve$surv, curve$std.err, curve$lower, curve$upper),
  mean = unname(means[, c("rmean", "se(rmean)")]),
  pseudo = as.vector(prodlim::jackknife(everyone, times = 7.5))
), "quality_adjusted.json", digits = 12)
