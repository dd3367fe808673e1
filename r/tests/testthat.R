library(testthat)
library(gpudpp)

test_check("gpudpp")
