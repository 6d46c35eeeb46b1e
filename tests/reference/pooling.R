# Imputes a small synthetic table with mice. Writes the copies in mice's long format to pooling.csv,
# and what mice pools from them to pooling.json. Run in this folder: Rscript pooling.R
suppressMessages({library(mice); library(survival)})
set.seed(1)
n <- 90
d <- data.frame(x = round(rnorm(n), 2), dx = factor(sample(c("a", "b", "c"), n, TRUE)))
life <- rexp(n, exp(0.6 * d$x + 0.5 * (d$dx == "b")) / 300)
d$days <- pmin(ceiling(life), 400)
d$died <- as.integer(life <= 400)
d$x[runif(n) < 0.3] <- NA
d$dx[runif(n) < 0.2] <- NA
imp <- mice(d, m = 5, printFlag = FALSE, seed = 1)
write.csv(complete(imp, "long", include = TRUE), "pooling.csv", row.names = FALSE, na = "", quote = FALSE)

fits <- with(imp, coxph(Surv(days, died) ~ x + dx, ties = "breslow"))
pooled <- pool(fits)
cox <- cbind(summary(pooled, conf.int = TRUE), fmi = pooled$pooled$fmi)
copies <- lapply(complete(imp, "all"), function(copy) survfit(Surv(days, died) ~ dx, copy))
scalar <- function(values) {
  found <- pool.scalar(values[1, ], values[2, ])
  list(estimate = found$qbar, se = sqrt(found$t), df = found$df)
}
at <- lapply(copies, summary, times = 150)
new <- data.frame(x = 1, dx = "b")
jsonlite::write_json(
  list(
    cox = cox, dfcom = pooled$pooled$dfcom[1],
    survival = scalar(sapply(at, function(s) c(s$surv[2], s$std.err[2]^2))),
    difference = scalar(sapply(at, function(s) c(s$surv[2] - s$surv[1], sum(s$std.err[1:2]^2)))),
    predicted = sapply(complete(imp, "all"), function(copy) {
      fit <- coxph(Surv(days, died) ~ x + dx, copy, ties = "breslow", model = TRUE)
      summary(survfit(fit, new), times = 150)$surv
    }, USE.NAMES = FALSE)
  ),
  "pooling.json", digits = I(12), auto_unbox = TRUE
)
