# Fits the formulas that formulas_generated.py sends it, and writes formulas_generated.json.
library(survival)
library(splines)
d <- read.csv("formulas_generated.csv", na.strings = "")
control <- coxph.control(eps = 1e-11, iter.max = 50)
answer <- function(text) {
  formula <- as.formula(text)
  frame <- suppressWarnings(model.frame(formula, d))
  # Four rows to a hexadecimal digit, the first in its highest bit.
  kept <- matrix(rownames(d) %in% rownames(frame), 4)
  infinite <- FALSE
  fit <- withCallingHandlers(
    coxph(formula, d, ties = "breslow", control = control),
    warning = function(w) {
      infinite <<- infinite || grepl("infinite|converge", conditionMessage(w))
      invokeRestart("muffleWarning")
    }
  )
  list(
    kept = paste(sprintf("%x", colSums(kept * c(8L, 4L, 2L, 1L))), collapse = ""),
    loglik = tail(fit$loglik, 1), estimated = sum(!is.na(coef(fit))),
    aliased = sum(is.na(coef(fit))), infinite = infinite
  )
}
input <- file("stdin")
formulas <- readLines(input, warn = FALSE)
close(input)
lines <- sapply(formulas, function(text) {
  found <- tryCatch(answer(text), error = function(e) list(error = conditionMessage(e)))
  jsonlite::toJSON(c(list(formula = text), found), auto_unbox = TRUE, digits = 8)
})
writeLines(c("[", paste(lines, collapse = ",\n"), "]"), "formulas_generated.json")
