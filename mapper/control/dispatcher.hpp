#pragma once

// Decides how each loop of a routine runs, and hands the regions to the ranks. It takes the first of these that fits:
//
//   on the control level   it does what no kernel can, has next to no work, or repeats several large sweeps
//   on every rank          its arrays are small, and its work takes less time than a message
//   as an affine nest      with the mapper's plans and tuned kernels
//   as an elimination      its steps do row operations on a matrix, which can be put off and blocked
//   in parallel            its iterations are opaque, but independent apart from reductions and scans
//   on the control level   each iteration has enough work for regions of its own
//   on one rank            the last resort

#include <array>
#include <list>

#include "mapper/control/queue.hpp"
#include "mapper/region/specialise.hpp"
#include "mapper/region/uses.hpp"
#include "support/refusal.hpp"

namespace loopcast::control {

/// A specialisation of a loop, with its kernels as far as they have been needed.
struct Variant {
  struct Opaque {
    OpaqueKernel* kernel = nullptr;
    std::vector<OpaqueKernel*> passes{};
    OpaqueKernel* inspector = nullptr;
    std::vector<Check> checks{};
  };
  /// A way to deal the iterations out.
  struct Dealing {
    ParallelLoop loop;
    std::array<Opaque, 2> kernels{};       ///< for several ranks, and for one
    std::vector<std::int64_t> integers{};  ///< the inputs for which the next three were found
    std::optional<std::int64_t> turns{};
    std::optional<Work> work{};
    bool is_uneven = false;
    /// After a run has been undone, so many calls do without it. The data may have changed by then.
    std::int64_t calls_to_skip = 0;
    std::int64_t undone_runs = 0;
  };

  Residual residual;
  std::string obstacle{};
  bool has_begun = false;
  Structure structure = structure_of(residual);

  std::optional<bool> is_scan{};
  std::optional<NestText> text{};
  std::optional<NestKernel*> nest{};                 ///< null if it is no nest
  std::array<std::optional<Dealing>, 2> dealings{};  ///< with the bounds that its subscripts suggest, and without
  std::optional<std::optional<Elimination>> elimination{};  ///< once it has been looked for
  Opaque panel{};
  Opaque rest{};
  Opaque whole{};
  std::vector<Join> outputs{};

  std::vector<std::int64_t> integers{};  ///< the inputs for which the next two were found
  std::optional<Work> work{};
  std::optional<std::int64_t> turns{};
};

/// A routine with all that its runs and rehearsals have found out about it.
struct Analysed {
  struct Loop {
    std::list<Variant> variants{};  ///< the latest first
    std::int64_t misses = 0;
    std::set<const NestKernel*> kernels{};
    bool was_little = false;
    std::string cause{};  ///< for which it was last left to the control level
  };

  Analysed(Routine whole, FloatMode float_mode) : routine(std::move(whole)), mode(float_mode) {}

  const Routine routine;
  const FloatMode mode;
  const Facts facts{routine};
  Kernels kernels{};
  std::vector<Loop> loops = std::vector<Loop>(routine.loops);
  double seconds = 0;  ///< spent on specialising and reading kernels
};

/// The routine has ended itself, by `assert`, `exit` or `abort`.
class Stop : public Refusal {
 public:
  Stop(const SourcePlace& place, const std::string& cause);
};

struct Verdict {
  bool has_run = false;
  int exit = -1;                      ///< the label to which it has jumped
  std::int64_t patience = INT64_MAX;  ///< if it has not run, the iterations after which to offer the rest again
  std::string cause{};                ///< why it has not, if that makes it serial work
};

class Dispatcher {
 public:
  /// If it `spreads`, no work is too little for all ranks.
  Dispatcher(Analysed& analysed, Memory& memory, Queue& queue, bool spreads)
      : analysed_(analysed), memory_(memory), queue_(queue), spreads_(spreads) {}

  Verdict offer(const Site& site, const Trail& trail);

  std::int64_t regions_run = 0;

 private:
  Variant& variant_for(const Site& site);
  Verdict choose(Variant& variant);
  [[nodiscard]] Operand operand(const Array& array) const;
  void publish(const Operand& operand);
  void set_cell(const Cell& cell, const Scalar& value);
  bool run_nest(Variant& variant);
  [[nodiscard]] std::string name() const;

  // dispatcher_elimination.cpp
  std::optional<Verdict> eliminate(Variant& variant);

  // dispatcher_opaque.cpp
  Variant::Dealing& dealing(Variant& variant, bool trusts_bounds);
  bool preload(const Variant& variant, const Residual& normal, std::span<const Preload> preloads, Valuation& values);
  const Variant::Opaque& kernels_of(Variant::Dealing& way);
  std::optional<Verdict> deal(Variant& variant, Variant::Dealing& way, std::string& cause);
  std::optional<Verdict> run_parallel(Variant& variant, std::string& cause);
  Verdict run_whole(Variant& variant, OpaqueCall::Mode mode, std::string cause);
  OpaqueCall call_of(const Variant& variant, const Residual& residual, OpaqueKernel* kernel) const;
  Verdict finish(const Residual& residual, const std::vector<Check>& checks, const OpaqueCall& call,
                 std::span<const Scalar> results);

  Analysed& analysed_;
  Memory& memory_;
  Queue& queue_;
  bool spreads_;
  // The offer in progress.
  const Site* site_ = nullptr;
  Trail trail_;
  Binding binding_;
};

}  // namespace loopcast::control
