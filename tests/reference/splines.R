# Writes splines.json. Run from this folder; the stored file is from R 4.2.2.
library(splines)
d <- read.csv("../../ridgesep/datasets/endometrial.csv")
at <- c(-10, 0, 3.5, 16, 30, 49, 70)
calls <- c(
  "ns(PI)", "ns(PI, 2)", "ns(PI, 3)", "ns(PI, df=6)", "ns(PI, 4, intercept=TRUE)",
  "ns(PI, knots=c(20, 10))", "ns(PI, 3, Boundary.knots=c(5, 30))"
)
numbers <- function(x) paste0("[", paste(sprintf("%.12g", x), collapse = ", "), "]")
line <- function(name, x) sprintf(' "%s": %s', name, numbers(x))
bases <- sapply(calls, function(call) line(call, t(predict(eval(str2lang(call), d), at))))
fit <- glm(HG ~ ns(PI, 3) + EH, binomial, d, control = list(epsilon = 1e-14))
risk <- predict(fit, data.frame(PI = at, EH = 1.5), type = "response")
lines <- c(line("at", at), bases, line("coef", coef(fit)), line("risk", risk))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "splines.json")
