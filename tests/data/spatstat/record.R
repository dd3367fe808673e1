# Writes spatstat's values for the two patterns in this folder. Run it here with Rscript.
suppressMessages(library(spatstat))
shell <- list(x = c(0, 3, 3.4, 1.5, 0.2), y = c(0, 0.2, 2, 1.6, 2.5))
hole <- list(x = c(1, 1.1, 1.8, 1.7), y = c(0.6, 1.1, 1, 0.5))
windows <- list(box = owin(c(2, 5), c(-1, 1)), polygon = owin(poly = list(shell, hole)))
fine <- seq(0, 0.4, length.out = 1601)
rows <- seq(1, 1601, by = 100)
r <- fine[rows]

for (name in names(windows)) {
  places <- read.csv(paste0(name, "_points.csv"))
  X <- ppp(places$x, places$y, window = windows[[name]])
  K <- Kest(X, r = r, correction = c("translation", "isotropic"))
  values <- data.frame(r = r, K_translation = K$trans, K_isotropic = K$iso)
  # Kest takes a polygon's overlaps from pixels when there are many points.
  close <- closepairs(X, 0.4)
  weights <- edge.Trans(X[close$i], X[close$j], exact = TRUE, paired = TRUE)
  scale <- area(X) / (npoints(X) * (npoints(X) - 1))
  if (name == "polygon") values$K_translation <- scale * sapply(r, \(x) sum(weights[close$d <= x]))
  values$K_border <- Kest(X, r = fine, correction = "border")$border[rows]
  for (divisor in c("d", "r")) {
    g <- pcf(X, r = r, bw = 0.03 / sqrt(5), divisor = divisor, fast = FALSE, zerocor = "none")
    values[paste0("pcf_", divisor, c("_translation", "_isotropic"))] <- list(g$trans, g$iso)
  }
  slope <- Kinhom(X, 10 + 4 * places$x, r = r, correction = "isotropic", renormalise = FALSE)
  values$Kinhom_isotropic <- slope$iso
  G <- Gest(X, r = fine)
  F <- Fest(X, r = fine, eps = 0.002)
  values[c("G_border", "G_km")] <- list(G$rs[rows], G$km[rows])
  values[c("F_border", "F_km")] <- list(F$rs[rows], F$km[rows])
  write.csv(values, paste0(name, "_values.csv"), row.names = FALSE)
}

X <- with(read.csv("box_points.csv"), ppp(x, y, window = windows$box))
alpha <- function(...) dppm(X ~ 1, dppGauss, ...)$fitted$fixedpar$alpha
write.csv(row.names = FALSE, file = "box_fits.csv", data.frame(
  contrast_k = alpha(method = "mincon", statistic = "K"),
  contrast_pcf = alpha(method = "mincon", statistic = "pcf"),
  composite = alpha(method = "clik2"),
  palm = alpha(method = "palm")
))
