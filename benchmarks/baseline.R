# The augmented estimator's bootstrap with boot and glm.fit. Run by baselines.py.
# Prints the seconds taken, then the estimates, then their standard errors.
arguments <- commandArgs(trailingOnly = TRUE)
data <- as.matrix(read.table(file.path(arguments[1], "data.txt")))
eta <- scan(file.path(arguments[1], "eta.txt"), quiet = TRUE)

risk <- function(data, rows) {
  data <- data[rows, ]
  s <- data[, 1] >= 0
  y <- data[s, 1]
  h <- data[, 2]
  x <- data[, -(1:2)]
  beta <- glm.fit(x[s, ], y, family = binomial())$coefficients
  logit_g <- drop(x %*% ifelse(is.na(beta), 0, beta))
  p <- glm.fit(x, s, family = binomial())$fitted.values[s]
  g <- plogis(logit_g[s])
  b <- h^2 + plogis(outer(logit_g, eta, "+")) * (1 - 2 * h)
  odds <- (1 - p) / p * exp(outer(y, eta)) / (1 - g + outer(g, exp(eta)))
  (colSums(b[!s, ]) + colSums(odds * ((y - h[s])^2 - b[s, ]))) / sum(!s)
}

set.seed(1)
seconds <- system.time(fit <- suppressWarnings(
  boot::boot(data, risk, R = as.integer(arguments[2]), strata = as.integer(data[, 1] >= 0))
))[["elapsed"]]
cat(format(c(seconds, fit$t0, apply(fit$t, 2, sd)), digits = 15))
