# From spatstat's objects to gpudpp's.

to_python <- function(x) {
  if (inherits(x, "python.builtin.object")) return(x)
  if (inherits(x, c("gpudpp_model", "gpudpp_fit"))) return(held_by(x$handle))
  if (inherits(x, c("detpointprocfamily", "dppm"))) return(held_by(gpudpp_model(x)$handle))
  if (inherits(x, "detpointprocfamilyfun")) return(public(family_of(x())$name))
  if (is.ppp(x)) return(patterns_to_python(x))
  if (is.owin(x)) return(window_to_python(x))
  if (inherits(x, c("box3", "boxx"))) return(box_to_python(as.boxx(x)$ranges))
  if (is.im(x)) return(image_to_python(x))
  if (is.function(x)) {
    refuse(
      "gpudpp works on several threads, which cannot call a function of R. For a function of ",
      "x and y, pass the image as.im(f, W)."
    )
  }
  if (is.list(x) && !is.data.frame(x)) {
    # Names would make a dict, and a list of patterns has them by default.
    return(lapply(if (is_pattern_list(x)) unname(x) else x, to_python))
  }
  if (is.factor(x)) return(as.character(x))
  # reticulate would pass a logical NA as True.
  if (is.logical(x) && anyNA(x)) refuse("An argument is NA: pass a value, or leave it out.")
  x
}

is_pattern_list <- function(x) is.list(x) && length(x) > 0 && all(vapply(x, is.ppp, NA))

# `ranges` has the lower and the upper end of each axis.
box_to_python <- function(ranges) {
  ends <- function(i) lapply(unname(as.list(ranges)), `[`, i)
  invoke(public("Box"), list(ends(1), ends(2)))
}

window_to_python <- function(W) {
  if (is.empty(W)) refuse("The window is empty: pass one that has an area.")
  switch(W$type,
    rectangle = box_to_python(list(W$xrange, W$yrange)),
    polygonal = invoke(bridge()$polygon_of, list(
      lapply(unname(W$bdry), function(ring) cbind(ring$x, ring$y)),
      lapply(unname(W$bdry), spatstat.utils::is.hole.xypolygon)
    )),
    mask = invoke(bridge()$mask_of, list(
      unname(W$m), pixel_edges(W$xcol, W$xrange), pixel_edges(W$yrow, W$yrange)
    ))
  )
}

# In spatstat a location belongs to the pixel with the nearest centre.
pixel_edges <- function(centres, range) {
  array(c(range[1], centres[-1] - diff(centres) / 2, range[2]))
}

image_to_python <- function(Z) {
  values <- switch(Z$type,
    real = , integer = , logical = Z$v,
    factor = , character = as.factor(Z$v),
    refuse("The image has ", Z$type, " values: pass real numbers, truth values or a factor.")
  )
  levels <- if (is.factor(values)) as.list(levels(values))
  if (is.logical(values)) {
    levels <- list(FALSE, TRUE)
    values <- values + 1
  }
  box <- box_to_python(list(Z$xrange, Z$yrange))
  invoke(bridge()$raster_of, list(matrix(as.numeric(values), Z$dim[1]), box, levels))
}

patterns_to_python <- function(X) {
  labels <- marks(X)
  if (!is.null(labels) && !is.factor(labels) && !is.character(labels)) {
    refuse(
      "The pattern's marks are of class ", class(labels)[1], ", and gpudpp takes only types. ",
      "Pass unmark(X), or make the marks one factor."
    )
  }
  if (anyNA(labels)) refuse("Point ", which(is.na(labels))[1], " has no mark: give it a type.")
  invoke(public("Patterns.from_arrays"), list(
    list(cbind(X$x, X$y)), window_to_python(Window(X)),
    marks = if (!is.null(labels)) list(as.list(as.character(labels)))
  ))
}
