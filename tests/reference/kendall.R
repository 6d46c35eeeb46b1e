# Writes the synthetic data kendall.csv and R's tests of it, kendall.json. Run in this folder: Rscript kendall.R
library(survival)
set.seed(3)
n <- 150
d <- data.frame(age = round(rnorm(n, 50, 10)), arm = sample(c("new", "old"), n, TRUE), u = rnorm(n))
death <- ceiling(rexp(n, 0.08 * exp(0.03 * (d$age - 50) + 0.4 * (d$arm == "old"))))
limit <- ceiling(runif(n, 0, ifelse(d$arm == "old", 30, 12)))
d$months <- pmin(death, limit)
d$died <- as.integer(death <= limit)
d$v <- round(0.3 * d$u + rnorm(n), 8)
d$u <- round(d$u, 8)
write.csv(d, "kendall.csv", row.names = FALSE)

pairs <- concordance(Surv(months, died) ~ age, d)$count
tied <- cor.test(d$months, d$age, method = "kendall", exact = FALSE)
successes <- c(15, 10, 31, 9, 40)
totals <- c(60, 25, 70, 30, 75)
jsonlite::write_json(list(
  s = unname(2 * (pairs["concordant"] - pairs["discordant"])),
  peto = survdiff(Surv(months, died) ~ arm, d, rho = 1)$chisq,
  tied = unname(c(tied$estimate, tied$statistic, tied$p.value)),
  exact = sapply(c("two.sided", "greater", "less"), function(side) {
    cor.test(d$u[1:30], d$v[1:30], method = "kendall", exact = TRUE, alternative = side)$p.value
  }),
  successes = successes, totals = totals,
  trend = unname(prop.trend.test(successes, totals, score = cumsum(totals) - totals / 2)$statistic)
), "kendall.json", digits = 14, auto_unbox = TRUE)
