// What the compiled planner is told of a model, and what it finds beside the Domain.
#pragma once

namespace gpudpp::cpu {

struct Planned {
  double alpha, rho;
  double bound;   // H, or 0 if J reaches too far round the torus
  double images;  // the most that they add to J / H
};

}  // namespace gpudpp::cpu
