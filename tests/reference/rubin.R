# Writes five completed copies of a synthetic table, rubin.csv, and mice's pooled analyses of them,
# rubin.json. Run in this folder: Rscript rubin.R
suppressMessages(library(mice))
set.seed(1)
n <- 40
d <- data.frame(x = round(rnorm(n), 2), g = rbinom(n, 1, 0.5))
d$y <- round(1 + d$x + 0.5 * d$g + rnorm(n), 2)
d$y[sample(n, 14)] <- NA
imp <- mice(d, m = 5, printFlag = FALSE)
long <- complete(imp, "long")
write.csv(data.frame(copy = long$.imp, long[names(d)]), "rubin.csv", row.names = FALSE)

numbers <- function(pooled) {
  s <- summary(pooled, conf.int = TRUE)
  list(
    estimate = s$estimate, se = s$std.error, lower = s[["2.5 %"]], upper = s[["97.5 %"]],
    p = s$p.value, df = s$df, fmi = pooled$pooled$fmi
  )
}
fits <- with(imp, lm(y ~ x + g))
results <- list(
  small_sample = numbers(pool(fits)),
  large_sample = numbers(pool(fits, dfcom = Inf)),
  nothing_missing = numbers(pool(with(imp, lm(x ~ g))))
)
jsonlite::write_json(results, "rubin.json", digits = 12)
