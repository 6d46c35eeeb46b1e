# The landmark rows of pbcseq, made here from the visits, and the stacked Cox fits on them.
# Run from this folder: Rscript landmarks.R
library(survival)
library(jsonlite)

first <- pbcseq[!duplicated(pbcseq$id), ]
at <- c(0, 365, 730, 1460)
rows <- do.call(rbind, lapply(at, function(s) {
  known <- pbcseq[pbcseq$day <= s & pbcseq$futime > s, ]
  known <- known[!duplicated(known$id, fromLast = TRUE), ]
  transform(known, landmark = s, time = pmin(futime - s, 1095), died = status == 2 & futime - s <= 1095)
}))
answer <- function(fit) list(coef = unname(coef(fit)), se = unname(sqrt(diag(vcov(fit)))))
stacked <- function(formula, ties) answer(coxph(formula, rows, cluster = id, ties = ties))

# Weights W(s + u) / W(s) from one Cox model of transplant, with each row split at every death time.
history <- tmerge(first[, c("id", "age")], first, id = id, moved = event(futime, status == 1))
history <- tmerge(history, pbcseq, id = id, bili = tdc(day, bili))
moving <- coxph(Surv(tstart, tstop, moved) ~ log(bili) + age, history, ties = "breslow")
base <- basehaz(moving, centered = FALSE)
H <- stepfun(base$time, c(0, base$hazard))
history$risk <- exp(drop(cbind(log(history$bili), history$age) %*% coef(moving)))
own <- split(history, history$id)
pieces <- survSplit(Surv(time, died) ~ id + landmark + bili + age, rows, cut = unique(rows$time[rows$died]))
pieces$w <- mapply(function(id, s, u) {
  h <- own[[as.character(id)]]
  within <- function(t) pmin(pmax(t, s), s + u - 0.5)
  exp(sum(h$risk * (H(within(h$tstop)) - H(within(h$tstart)))))
}, pieces$id, pieces$landmark, pieces$time)
weighted <- coxph(Surv(tstart, time, died) ~ log(bili) + age + landmark, pieces,
                  weights = w, cluster = id, ties = "breslow")

write_json(list(
  rows = nrow(rows),
  terms = stacked(Surv(time, died) ~ log(bili) * landmark + age, "breslow"),
  strata = stacked(Surv(time, died) ~ log(bili) + age + strata(landmark), "efron"),
  weighted = answer(weighted)
), "landmarks.json", digits = 12, auto_unbox = TRUE)
