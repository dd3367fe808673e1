// The records that Python fills or reads, as NumPy types with the compiler's own layout.
#define DPP_SET baseline  // for the CPU's chunks, which are alike in every instruction set
#ifdef __x86_64__
#include <immintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include <cstddef>

#include "cpu/binding.hpp"
#include "cpu/coupling/planning.hpp"
#include "cpu/coupling/tasks.hpp"
#include "cuda/records.hpp"

namespace gpudpp::cpu {
namespace {

using namespace cuda;
using namespace spectral;
using namespace tiles;

nb::object numpy_type(nb::handle description) {
  return nb::module_::import_("numpy").attr("dtype")(description);
}

template <class Record>
nb::object record_type();

// An address remembers the type that it points to, so that a driver's arrays can be checked.
template <class T>
nb::object type_of() {
  if constexpr (std::is_array_v<T>) {
    const nb::object item = type_of<std::remove_extent_t<T>>();
    const nb::object shape = nb::make_tuple(std::extent_v<T>) + item.attr("shape");
    return numpy_type(nb::make_tuple(item.attr("base"), shape));
  } else if constexpr (std::is_pointer_v<T>) {
    nb::dict metadata;
    metadata["pointee"] = type_of<std::remove_const_t<std::remove_pointer_t<T>>>();
    return nb::module_::import_("numpy").attr("dtype")("u8", nb::arg("metadata") = metadata);
  } else if constexpr (std::is_enum_v<T>) {
    return type_of<std::underlying_type_t<T>>();
  } else if constexpr (std::is_arithmetic_v<T>) {
    const char* kind = std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u";
    return numpy_type(nb::cast(kind + std::to_string(sizeof(T))));
  } else {
    return record_type<T>();
  }
}

struct Field {
  const char* name;
  nb::object type;
  size_t offset;
};

nb::object with_fields(size_t size, std::initializer_list<Field> fields) {
  nb::list names, formats, offsets;
  for (const Field& field : fields) {
    names.append(field.name), formats.append(field.type), offsets.append(field.offset);
  }
  nb::dict description;
  description["names"] = names, description["formats"] = formats, description["offsets"] = offsets;
  description["itemsize"] = size, description["aligned"] = true;
  return numpy_type(description);
}

#define F(name) \
  Field { #name, type_of<decltype(Self::name)>(), offsetof(Self, name) }
#define RECORD(Type, ...)                            \
  template <>                                        \
  nb::object record_type<Type>() {                   \
    using Self = Type;                               \
    return with_fields(sizeof(Self), {__VA_ARGS__}); \
  }

RECORD(PrefilterScale, F(per_length), F(steps_per_unit), F(step), F(slop), F(linear), F(quadratic),
       F(floor))
RECORD(NarrowScale, F(per_length), F(cell_side), F(slop), F(widest2), F(usual2), F(error))
RECORD(SplineGrids, F(root), F(even), F(shift), F(start), F(end))
RECORD(PolarCells, F(at), F(layer), F(row), F(farthest), F(deepest))
RECORD(HalfSpace, F(grids), F(per_length), F(unit2), F(retention), F(age_per_cell), F(first_empty),
       F(end_empty), F(kernel_at), F(sheets_at), F(depths), F(widths), F(polar), F(is_complex))
RECORD(Domain, F(key), F(side), F(window), F(cell_side), F(cells_per_unit), F(cells), F(first_cell),
       F(end_cell), F(tiles), F(tile_bits), F(mean_gap), F(last_horizon), F(radial_shift),
       F(radial_scale), F(images_start2), F(prefilter), F(half_space), F(radial_last_row),
       F(reach_at), F(coefficients_at), F(edges_at), F(patch_count), F(image_rings), F(given_at),
       F(given_count), F(barred_count), F(d))
RECORD(Variant, F(domain), F(first_replicate), F(reals_at))
RECORD(Planned, F(alpha), F(rho), F(bound), F(images))
RECORD(Tables, F(reals), F(patches))
RECORD(LaneTables, F(scale), F(cubics), F(reaches))
RECORD(Cubic, F(c))
RECORD(Layout, F(slot), F(bucket), F(neighbour), F(distance2), F(projection), F(factor), F(bytes),
       F(stride), F(chunks), F(slots), F(neighbours), F(hashed), F(prefetch))
RECORD(Chain, F(status))
RECORD(Outcome, F(horizon), F(coalescence_time), F(decisions), F(count), F(chunks))
RECORD(Estimator, F(side), F(bandwidth), F(reach2), F(direction), F(least_cosine), F(radii),
       F(periodic), F(divide_by_distance), F(d), F(correction))
RECORD(Segment, F(at))
RECORD(Bounds, F(left), F(bottom), F(right), F(top))
RECORD(Outline, F(edges), F(boxes), F(count), F(leaves), F(cuts), F(slab_starts), F(slab_edges),
       F(cut_count))
RECORD(OverlapTable, F(shares), F(directions), F(lengths), F(step))
RECORD(Window, F(shape), F(d), F(side), F(volume), F(slack), F(outline), F(overlaps))

RECORD(Event, F(birth), F(death), F(location))
RECORD(Link, F(last_death), F(earliest_birth), F(older))
RECORD(Label, F(last_death), F(cell), F(rank))
RECORD(Wait, F(event), F(blocker))
RECORD(WideAttempt, F(event), F(margin))
RECORD(Queues, F(ready), F(shallow), F(waiting), F(wanted), F(wide), F(taken))
RECORD(Progress, F(queues), F(extra_chunks), F(overflow), F(last_open), F(last_lost), F(rounds),
       F(attempts))
RECORD(Home, F(origin), F(extent), F(rim))
RECORD(PatternModel, F(domain), F(tables), F(narrow), F(cubics), F(reaches), F(tabled2), F(home),
       F(first_replicate))
RECORD(Wavefront, F(model), F(models), F(skipped), F(each), F(patterns), F(home_cells),
       F(wanted_cells), F(chains), F(events), F(links), F(labels), F(states), F(outlying_keys),
       F(outlying_chunks), F(progress), F(ready), F(shallow), F(waiting), F(wide), F(chunks),
       F(queued), F(slots), F(turn), F(horizon), F(tier_margins), F(guesses), F(is_tail),
       F(guessed_share))
RECORD(Tier, F(number), F(rows), F(threads), F(doubles), F(cycles))
RECORD(Launch, F(replicate), F(tickets), F(slots), F(pool_rows), F(work_budget), F(round))
RECORD(Counters, F(taken), F(settled), F(failed), F(pool_rows))
RECORD(Failure, F(index), F(status))
RECORD(Piecewise, F(edges), F(series), F(pieces))
RECORD(Mode, F(k))
RECORD(Rim, F(inner), F(outer), F(rate), F(total))
RECORD(Proposal, F(x), F(mark))
RECORD(Law, F(key), F(listed), F(eigenvalues), F(listed_count), F(spare_slots), F(rims),
       F(rim_count), F(density), F(lower), F(upper), F(sides), F(wanted), F(given), F(given_count))
RECORD(Choice, F(drawn), F(ceiling), F(size))
RECORD(Weight, F(low_power), F(high_power), F(constant), F(linear), F(square))
RECORD(Tabled, F(key), F(kind), F(d), F(stride), F(is_relative), F(lower), F(upper), F(rows),
       F(columns), F(items), F(indices), F(table), F(totals), F(edges), F(heights), F(weights),
       F(given), F(given_count))
RECORD(MatrixModel, F(key), F(n), F(lower), F(upper), F(low_power), F(high_power), F(family))
RECORD(Chosen, F(first_replicate), F(patterns), F(capacity), F(choices), F(modes), F(accepted))
RECORD(Sizes, F(first), F(above), F(most))
RECORD(Placing, F(left), F(offered), F(beyond))
RECORD(Round, F(patterns), F(placings), F(active), F(size), F(left), F(proposals), F(most_taken))
RECORD(Rows, F(first_row), F(end_row), F(first_owner), F(end_owner))
RECORD(Corners, F(lower), F(upper))
RECORD(Edge, F(from), F(to))
RECORD(Raster, F(start), F(shape))
RECORD(Selection, F(bounds), F(region), F(center), F(radius), F(edges), F(band_starts), F(bands),
       F(bands_per_unit), F(rasters), F(pixels), F(thinnings), F(key), F(first_replicate),
       F(first_tile), F(tiles))
RECORD(Bins, F(origin), F(per_unit), F(counts), F(folded))
RECORD(Pairs, F(bins), F(estimator), F(radii), F(scale), F(scales), F(borders), F(weights),
       F(originals), F(beyond))
RECORD(Distances, F(bins), F(estimator), F(radii), F(probes), F(borders), F(probe_count), F(slack))
RECORD(Pooling, F(patterns), F(radii), F(group))
RECORD(Sums, F(values), F(high_high), F(high_low), F(low_low))

RECORD(TileTables, F(kernel), F(faces), F(adjoints), F(peaks), F(series), F(grids), F(d), F(modes),
       F(seen), F(voids), F(terms), F(degrees), F(nodes), F(capacity), F(is_scoring), F(noise),
       F(smallest))
RECORD(Contact, F(node), F(face), F(link), F(phase))
RECORD(Term, F(block), F(face), F(rows), F(columns), F(other_face), F(phase))
RECORD(Pivot, F(replicate), F(tile), F(first_term), F(end_term), F(faces))
RECORD(Panel, F(pivot), F(first_term), F(end_term), F(face), F(columns))
RECORD(PanelPair, F(left), F(right), F(earlier))
RECORD(Update, F(block), F(last_pair), F(old_rows), F(old_columns), F(rows), F(columns))
RECORD(Found, F(cut), F(log_density), F(count), F(skipped))
RECORD(TileRound, F(key), F(pivots), F(panels), F(terms), F(updates), F(pairs), F(scratch),
       F(found), F(points), F(whitened), F(products), F(sizes))

template <int D>
nb::object chunk_type() {
  using Self = Chunk<D>;
  return with_fields(sizeof(Self), {F(death), F(birth), F(location), F(state), F(label)});
}

}  // namespace

nb::dict record_types() {
  nb::dict types;
#define ADD(Type) types[#Type] = record_type<Type>()
  ADD(Domain), ADD(LaneTables), ADD(Layout), ADD(Chain), ADD(Outcome), ADD(Estimator);
  ADD(Wavefront), ADD(Progress), ADD(Home), ADD(Tier), ADD(Launch), ADD(Counters), ADD(Failure);
  ADD(Rows), ADD(Corners), ADD(Selection), ADD(Raster), ADD(Bins), ADD(Pooling), ADD(Sums);
  ADD(Piecewise), ADD(Mode), ADD(Rim), ADD(Proposal), ADD(Law), ADD(Choice), ADD(Chosen);
  ADD(Sizes), ADD(Placing), ADD(Round), ADD(Window), ADD(Outline), ADD(Pairs), ADD(Distances);
  ADD(TileTables), ADD(Contact), ADD(Pivot), ADD(Panel), ADD(Update), ADD(Found), ADD(TileRound);
  ADD(Variant), ADD(Planned), ADD(PatternModel), ADD(Weight), ADD(Tabled), ADD(MatrixModel);
  types["Chunk<1>"] = chunk_type<1>();
  types["Chunk<2>"] = chunk_type<2>();
  types["Chunk<3>"] = chunk_type<3>();
  return types;
}

}  // namespace gpudpp::cpu
