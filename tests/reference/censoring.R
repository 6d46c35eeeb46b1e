# Writes a synthetic wait list (censoring_patients.csv, censoring_visits.csv) and R's analyses of it,
# censoring.json. Run in this folder: Rscript censoring.R
library(survival)
library(prodlim)
set.seed(4)
n <- 160
tau <- 20
p <- data.frame(id = seq_len(n), age = round(rnorm(n, 55, 10)), dx = sample(c("a", "b"), n, TRUE), center = sample(1:12, n, TRUE))
level <- rnorm(n)
death <- ceiling(rexp(n, 0.04 * exp(0.5 * level + 0.03 * (p$age - 55))))
offer <- ceiling(rexp(n, 0.04 * exp(0.5 * level)))
close <- sample(15:40, n, TRUE)
p$days <- pmin(death, offer, close)
p$died <- as.integer(death == p$days)
p$transplanted <- as.integer(offer == p$days & !p$died)
p$w <- round(runif(n, 0.5, 2), 2)
v <- do.call(rbind, lapply(seq_len(n), function(i) {
  day <- c(sample(-2:0, 1), sort(sample(1:30, 4)))
  data.frame(id = i, day = day, score = round(level[i] + rnorm(5, 0, 0.5), 2) + c(0, ifelse(runif(4) < 0.1, NA, 0)),
             active = pmax(rbinom(5, 1, 0.8), p$transplanted[i] * (seq_len(5) == sum(day < p$days[i]))))
}))
write.csv(p, "censoring_patients.csv", row.names = FALSE)
write.csv(v, "censoring_visits.csv", row.names = FALSE, na = "")

h <- tmerge(p[c("id", "age", "dx", "center", "w")], p, id = id, died = event(days, died), transplanted = event(days, transplanted))
h <- tmerge(h, v, id = id, score = tdc(day, score), active = tdc(day, active))
out <- list(history = h[c("id", "tstart", "tstop", "died", "transplanted", "score", "active")])

control <- coxph.control(eps = 1e-11)
cm <- coxph(Surv(tstart, tstop, transplanted) ~ score + age + strata(dx), h, subset = active == 1, ties = "breslow", control = control)
out$censoring <- list(coef = unname(coef(cm)), se = sqrt(diag(cm$var)))

# One row for each patient and day. A day's weight comes from the days before it.
long <- survSplit(Surv(tstart, tstop, died) ~ ., h, cut = 1:40)
base <- basehaz(cm, centered = FALSE)
H <- function(t, dx) mapply(function(t, dx) max(0, base$hazard[base$time <= t & sub("dx=", "", base$strata) == dx]), t, dx)
gain <- long$active * exp(drop(cbind(long$score, long$age) %*% coef(cm))) * (H(long$tstop, long$dx) - H(long$tstart, long$dx))
long$W <- exp(ave(gain, long$id, FUN = cumsum) - gain)
out$weights <- long[long$tstop %in% c(1, 7, 20), c("id", "tstop", "W")]

times <- c(3, 10, 20)
curve <- function(fit) with(summary(fit, times = times), list(estimate = surv, se = std.err, lower = lower, upper = upper))
out$km <- curve(survfit(Surv(days, died) ~ dx, p, conf.type = "log-log"))
out$km_rmst <- unname(summary(survfit(Surv(days, died) ~ dx, p), rmean = tau)$table[, c("rmean", "se(rmean)")])
out$weighted <- curve(survfit(Surv(tstart, tstop, died) ~ dx, long, weights = W, id = id, robust = TRUE, conf.type = "log-log"))
out$weighted_na <- summary(survfit(Surv(tstart, tstop, died) ~ dx, long, weights = W, id = id, stype = 2, ctype = 1), times = times)$surv

new <- data.frame(age = c(45, 70), dx = c("a", "b"))
plain <- coxph(Surv(tstart, tstop, died) ~ age + dx, long, weights = W, cluster = id, ties = "breslow", control = control)
curves <- survfit(plain, new)
out$cox <- list(
  coef = unname(coef(plain)), se = sqrt(diag(plain$var)), survival = t(summary(curves, times = times)$surv),
  rmst = unname(summary(curves, rmean = tau)$table[, "rmean"])
)
full <- coxph(Surv(tstart, tstop, died) ~ age + score + strata(dx), long, weights = W * w, cluster = center, ties = "efron", control = control)
out$cox_full <- list(coef = unname(coef(full)), se = sqrt(diag(full$var)))

out$jackknife <- as.vector(jackknife(prodlim(Hist(days, died) ~ 1, p), times = tau))
area <- function(rows) unname(summary(survfit(Surv(tstart, tstop, died) ~ 1, rows, weights = W), rmean = tau)$table["rmean"])
out$pseudo <- n * area(long) - (n - 1) * sapply(p$id, function(i) area(long[long$id != i, ]))
out$concordance <- unname(concordance(Surv(days, died) ~ I(-age), p)$concordance)
jsonlite::write_json(out, "censoring.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
