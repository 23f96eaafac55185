# Writes the R and SAS files of this folder: Rscript make.R. They were made with R 4.5.3 and haven 2.5.5.
library(haven)

plain <- data.frame(x = c(0L, 0L, 0L, 0L, 1L, 1L, 1L, 1L), y = c(0, 0, 0, 1, 0, 1, 1, 1))
for (packing in c("gzip", "bzip2", "xz")) saveRDS(plain, paste0("plain_", packing, ".rds"), compress = packing)
saveRDS(plain, "plain.rds", compress = FALSE)
saveRDS(plain, "plain_ascii.rds", ascii = TRUE)
save(plain, file = "plain_v2.RData", version = 2, compress = "xz")
saveRDS(tibble::as_tibble(plain), "plain_tibble.rds")
saveRDS(data.table::as.data.table(plain), "plain_table.rds")
saveRDS(`rownames<-`(plain, letters[1:8]), "plain_named.rds")

latin1 <- iconv(c("café", "sûr", NA), "UTF-8", "latin1")
unmarked <- latin1
Encoding(unmarked) <- "unknown"
kinds <- data.frame(
  whole = c(1L, NA, -3L),
  sequence = 4:6,
  real = c(1.125, NA, NaN),
  logical = c(TRUE, NA, FALSE),
  text = c("é", NA, "b"),
  spelt = as.character(c(7L, NA, 9L)),
  spelt_real = as.character(c(0.1 + 0.2, NA, 2)),
  latin1 = latin1,
  unmarked = unmarked,
  arm = factor(c("placebo", NA, "drug"), c("placebo", "unused", "drug")),
  grade = ordered(c("high", "low", NA), c("low", "high")),
  na_level = addNA(factor(c("a", NA, "b"))),
  day = as.Date(c("2020-01-31", NA, "1959-12-31")),
  whole_day = data.table::as.IDate(c("2020-01-31", NA, "1959-12-31")),
  moment = as.POSIXct(c("2020-01-31 12:30:00", NA, "2020-07-01 00:00:00"), tz = "Europe/Paris"),
  no_zone = .POSIXct(c(1580473800, NA, 0)),
  stay = as.difftime(c(1.5, NA, 3), units = "days"),
  big = bit64::as.integer64(c("9007199254740993", NA, "-2"))
)
kinds$smokes <- labelled(c(1, 2, tagged_na("a")), c(yes = 1, no = 2, refused = tagged_na("a")), label = "Smokes now")
kinds$sex <- labelled(c("F", "M", NA), c(female = "F", male = "M"))
kinds$income <- labelled_spss(c(10, 99, -5), c(refused = 99), na_values = 99, na_range = c(-9, -1))
kinds$scaled <- scale(c(1, 2, 3))
kinds$matrix <- matrix(1:6, 3)
kinds$list <- list(1, "a", NULL)
kinds$nested <- data.frame(a = 1:3, b = 1:3, c = 1:3)
attr(kinds$arm, "label") <- "Arm of the trial"
saveRDS(kinds, "kinds.rds")

before <- plain
after <- transform(plain, y = 1 - y)
other <- data.frame(z = 1:2)
fit <- glm(y ~ x, binomial, plain)
bytes <- c(a = as.raw(1))
run <- compiler::cmpfun(function() file.create("was_run"))
delayedAssign("promise", file.create("was_run"))
save(other, before, after, file = "several.rda")
save(other, fit, bytes, run, promise, plain, file = "workspace.rda", eval.promises = FALSE)
saveRDS(list(before = before, after = after, n = 1), "list.rds")
counts <- matrix(1:4, 2)
save(counts, file = "matrix.rda")

sas <- data.frame(x = c(1, 1, 2, 2, 2), sex = c("F", "M", "F", "", "M"), y = c(0, 1, 1, tagged_na("A"), NA))
sas$day <- as.Date(c("2020-01-31", "1959-12-31", NA, NA, NA))
sas$moment <- as.POSIXct(c("2020-01-31 12:30:00", "2020-02-01 00:00:00", NA, NA, NA), tz = "UTC")
attr(sas$x, "label") <- "Arm of the trial"
attr(sas$x, "format.sas") <- "ARM"
attr(sas$sex, "format.sas") <- "$SEX"
write_xpt(sas, "trial_v5.xpt", version = 5, name = "TRIAL")
write_xpt(sas, "trial_v8.xpt", version = 8, name = "TRIAL")
write_sas(sas, "trial.sas7bdat")
system("gzip -9nf trial.sas7bdat")
