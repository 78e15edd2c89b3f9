# riskRegression's Score, or mice, on a file. Run by extensions.py.
# Prints the seconds (for small data, the median of three runs), and then the answers.
arguments <- commandArgs(trailingOnly = TRUE)
data <- read.csv(arguments[2], stringsAsFactors = TRUE)
timed <- function(work) {
  seconds <- numeric(3)
  for (run in 1:3) seconds[run] <- system.time(result <- work())[["elapsed"]]
  list(seconds = median(seconds), result = result)
}

if (arguments[1] == "score") {
  suppressPackageStartupMessages({
    library(riskRegression)
    library(prodlim)
    library(survival)
  })
  run <- timed(function() {
    Score(list(data$risk), Hist(time, status) ~ 1, data = data, times = 1, null.model = FALSE)
  })
  brier <- run$result$Brier$score
  auc <- run$result$AUC$score
  answers <- c(brier$Brier, auc$AUC, brier$se, auc$se)
} else if (arguments[1] == "records") {
  suppressPackageStartupMessages(library(mice))
  seconds <- system.time(sets <- mice(data, m = 20, method = "pmm", printFlag = FALSE, seed = 1))
  run <- list(seconds = seconds[["elapsed"]])
  answers <- colMeans(complete(sets, "long")[c("age", "ef", "sbp", "wall_score")])
} else {
  suppressPackageStartupMessages(library(mice))
  run <- timed(function() mice(data, m = 20, method = "pmm", printFlag = FALSE, seed = 1))
  long <- complete(run$result, "long")
  answers <- sapply(long[c("chol", "hdl", "sbp")], weighted.mean, w = long$weight)
}
cat(format(c(run$seconds, answers), digits = 15))
