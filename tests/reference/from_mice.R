# Writes from_mice.json: what mice imputes for gaps made in the target of mgus.csv.
# Run it from the repository's root.
suppressPackageStartupMessages(library(mice))
data <- read.csv("tiltrisk/datasets/data/mgus.csv", stringsAsFactors = TRUE)
data <- data[data$s == 0, ]
data$hgb[data$id %% 2 == 0 & data$age > 65] <- NA
data$sex[data$id %% 5 == 0] <- NA
data <- data[c("age", "sex", "hgb", "creat")]
sets <- complete(mice(data, m = 400, maxit = 10, method = "pmm", printFlag = FALSE, seed = 1), "all")
found <- sapply(sets, function(d) {
  male <- d$sex == "M"
  c(mean(d$hgb), sd(d$hgb), cor(d$hgb, d$age), mean(male), cor(d$hgb, male))
})
jsonlite::write_json(
  list(mice = as.character(packageVersion("mice")), mean = rowMeans(found), sd = apply(found, 1, sd)),
  "tests/reference/from_mice.json", digits = 6, auto_unbox = TRUE
)
