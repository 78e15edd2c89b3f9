# Writes from_r.json. Needs the packages gmm and mgcv; run it from the repository's root.
suppressMessages({library(gmm); library(mgcv); library(splines)})
load_data <- function(name) read.csv(sprintf("tiltrisk/datasets/data/%s.csv", name))
numbers <- function(x) sprintf("[%s]", paste(sprintf("%.12g", x), collapse = ", "))
object <- function(parts, gap = ", ") {
  sprintf("{%s}", paste(sprintf('"%s": %s', names(parts), unlist(parts)), collapse = gap))
}

# Two-step GMM. The first step is the just-identified fit, and the weight matrix is the inverse of
# the uncentred second moment there.
two_step <- function(y, s, z, extra, eta) {
  y[s == 0] <- 0
  odds <- function(theta) s * exp(drop(z %*% theta) + eta * y)
  fit <- function(d, start, weights) {
    gmm(function(theta, x) (odds(theta) - (1 - s)) * d, d, t0 = start,
        gradv = function(theta, x) crossprod(d * odds(theta), z) / length(s),
        weightsMatrix = weights, vcov = "TrueFixed", optfct = "nlminb",
        control = list(rel.tol = 1e-15, x.tol = 1e-12, eval.max = 1e4, iter.max = 1e4))
  }
  start <- c(-eta * mean(y[s == 1]), rep(0, ncol(z) - 1))
  first <- coef(fit(z, start, solve(crossprod(z) / length(s))))
  d <- cbind(z, extra)
  second <- fit(d, first, solve(crossprod((odds(first) - (1 - s)) * d) / length(s)))
  test <- as.numeric(specTest(second)$test)
  object(list(eta = eta, params = numbers(coef(second)), bse = numbers(sqrt(diag(vcov(second)))),
              j_stat = test[1], j_pvalue = test[2]))
}

# The conditional-loss Brier score at eta = 0, from the fitted probabilities of all rows.
brier <- function(g, data) mean((data$risk^2 + g * (1 - 2 * data$risk))[data$s == 0])

pbc <- load_data("pbc")
z <- model.matrix(~ albumin + log(bili), pbc)
cases <- sapply(c(-1, 0, 1), function(eta) two_step(pbc$death, pbc$s, z, cbind(pbc$age, pbc$edema), eta))

# Bases that depend on the data are built on all rows, as tiltrisk builds them.
wilms <- load_data("wilms")
formulas <- c(
  "age + I(stage^2)", "(age + histology + factor(stage))^2", "as.factor(stage) * histology",
  "relevel(factor(stage), ref = '3') + log(age + 1)", "poly(age, 3) + scale(stage)",
  "poly(age, 2, raw = TRUE)", "ns(age, df = 4)", "ns(age, knots = c(2, 5))", "bs(age, df = 5)",
  "bs(age)", "ifelse(age > 2 & stage != 1, age, 0)", "I(!(age > 2) | stage %in% c(1, 4))",
  "histology / age", "cut(age, c(-1, 1, 4, Inf))", "I((age > 2) + (stage > 2))",
  "pmin(age, 5) + sqrt(age) + exp(-age)", "age * stage - age:stage", "I(-stage^2 + 2^stage)",
  "log(age + 1, base = 10):histology + histology",
  "I(cut(age, c(-1, 1, 4, 20), labels = FALSE) * stage)", "age %in% (histology + I(stage > 2))",
  "(age + stage) %in% histology", "(histology + I(stage > 2)) / age", "stage:ns(age, 1)",
  "stage:ns(age, 3)", "stage:bs(age, df = 4)", "stage:poly(age, 2)", "age * histology %in% I(stage > 2)",
  "cut(stage, c(1, 3, 4), right = FALSE, include.lowest = TRUE)", "cut(age, c(4, -1, 20, 1))",
  "cut(stage, c(1, 2, 4), include.lowest = TRUE)", "cut(stage, 3)", "cut(age, c(-1, 1, 2, 10) * 2)",
  "cut(age, c(-1, 1, 4, 20), labels = c('a', 'b', 'a'))", "I(stage %in% 2:3)",
  "I(stage %in% c(-1:1, 4))", "relevel(factor(histology), ref = 2)",
  "factor(stage, labels = c('a', 'a', 'b', 'c'))", "I(age * !(stage - 1))", "I(age * !stage == 2 & age > 1)",
  "bs(age, knots = 4, Boundary.knots = c(1, 9))", "bs(age, df = 5, Boundary.knots = c(1, 9))",
  "ns(age, df = 3, Boundary.knots = c(1, 9))", "bs(age, df = 6, knots = 3, degree = 2)",
  "stage:ns(age, 1, Boundary.knots = c(1, 9))", "age:histology + stage", "age:I(stage > 2) + age:histology",
  "(age + stage + histology)^3 - age:stage:histology", "0 + histology + age:factor(stage)"
)
fits <- sapply(formulas, function(side) {
  x <- model.matrix(as.formula(paste("~", side)), wilms)
  decomposed <- qr(x)
  x <- x[, decomposed$pivot[seq_len(decomposed$rank)]]
  fit <- glm.fit(x[wilms$s == 1, ], wilms$relapse[wilms$s == 1], family = binomial(),
                 control = list(epsilon = 1e-13))
  sprintf("%.12g", brier(plogis(drop(x %*% coef(fit))), wilms))
})

nhefs <- load_data("nhefs")
smooth <- gam(s ~ s(age) + s(wt71), binomial, nhefs, method = "REML")

versions <- sprintf('"%s; gmm %s; mgcv %s"', R.version.string, packageVersion("gmm"), packageVersion("mgcv"))
writeLines(object(list(
  versions = versions,
  gmm = sprintf("[\n  %s]", paste(cases, collapse = ",\n  ")),
  formulas = object(as.list(fits), ",\n  "),
  gam = object(list(edf = numbers(summary(smooth)$edf), every_20th = numbers(fitted(smooth)[seq(1, nrow(nhefs), 20)])))
), ",\n "), "tests/reference/from_r.json")
