#pragma once

// What the control level asks of the ranks: to run regions, which are loops that it hands over whole. The runtime
// answers with MPI, and a rehearsal with plans alone.

#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "mapper/region/elimination.hpp"
#include "mapper/region/nest_text.hpp"
#include "mapper/region/opaque_text.hpp"
#include "mapper/region/parallel_loop.hpp"

namespace loopcast::control {

/// One plane of an object, in the shape in which a kernel indexes it.
struct Operand {
  Object* object = nullptr;
  Type type = Type::f64;
  Shape shape{};
  bool is_written = false;
  bool operator==(const Operand&) const = default;
};

/// The calls and loops of the control level that lead to a region, and its own loop last. Empty but in a rehearsal.
using Trail = std::vector<const Node*>;

/// An affine region.
struct NestKernel {
  NestText text;
  Source source{};
  std::optional<ParsedNest> parsed{};  ///< nothing if it turned out not to be affine
  std::string objection{};             ///< why not
  int nests = 1;
  int statements = 0;
  std::set<std::vector<std::int64_t>> checked{};  ///< the integers and extents that are known to be in range
  std::shared_ptr<void> compiled{};               ///< the runtime's
};

struct NestCall {
  NestKernel* kernel = nullptr;
  std::vector<Scalar> scalars{};
  std::vector<Operand> arrays{};
  Trail trail{};
  double operations = 0;  ///< an estimate

  /// By position in the kernel's signature.
  [[nodiscard]] std::vector<Shape> shapes() const;
  [[nodiscard]] std::vector<Scalar> arguments() const;
};

/// A region that is compiled as it stands.
struct OpaqueKernel {
  std::string name{};
  std::string text{};
  bool may_fuse = false;             ///< its multiplications and additions
  std::shared_ptr<void> compiled{};  ///< the runtime's
};

struct OpaqueCall {
  enum class Mode : std::uint8_t {
    parallel,     ///< each rank runs a stretch of the iterations
    one_rank,     ///< the last resort
    every_rank,   ///< for little work: all run it on copies, and nothing is sent
    elimination,  ///< its matrices are the slabs, and their windows have the columns that are swept
  };
  /// Iteration k touches index `slope * k + offset`.
  struct Line {
    std::int64_t slope = 0;
    std::int64_t offset = 0;
  };
  struct Array {
    Operand operand{};  ///< without an object for one that the kernel declares
    bool has_dense_cells = false;
    Share::Kind kind = Share::Kind::whole;
    int dimension = 0;
    std::vector<Line> lines{};
    Box window{};
    Reduction reduction = Reduction::none;
    int follows = -1;  ///< the position of that cell among the carried ones
  };

  OpaqueKernel* kernel = nullptr;
  Mode mode = Mode::one_rank;
  std::int64_t first_turn = 0;  ///< on one rank, if the steps before it are done
  std::int64_t turns = 0;
  bool must_be_undoable = false;  ///< after a failed check, the arrays must be as they were
  std::vector<Scalar> inputs{};
  std::vector<Array> arrays{};
  std::span<const Join> joins{};
  const ParallelLoop* loop = nullptr;   ///< if several ranks share it
  std::vector<OpaqueKernel*> passes{};  ///< as that lists them
  OpaqueKernel* inspector = nullptr;
  const Elimination* elimination = nullptr;
  std::int64_t first_pivot = 0;
  std::vector<Scalar> carried{};  ///< as the loop starts, where that is known
  double operations = 0;          ///< an estimate
  bool is_guess = false;
  bool is_uneven = false;  ///< its iterations may differ much in their work
  std::string cause{};     ///< of its mode
  Trail trail{};
};

/// The cause for which a region runs on every rank although it could be spread.
constexpr const char* little_work = "it has little work";

/// As in "runs on one rank".
const char* describe(OpaqueCall::Mode mode);

/// All functions are collective.
class Ranks : public Distributor {
 public:
  /// Whether there is only one. It needs no scans and no ghosts, and nothing is out of order for it.
  [[nodiscard]] virtual bool is_alone() const { return false; }
  virtual void run(const NestCall& call, std::span<Scalar> results) = 0;
  /// The results are the same on all ranks.
  virtual void run(const OpaqueCall& call, std::span<Scalar> results) = 0;
  virtual void print(int stream, const std::string& text) = 0;
  /// The control level has run so many iterations of a loop itself, with no region in them.
  virtual void note_serial(const Trail& trail, std::int64_t turns, const std::string& cause) = 0;
};

}  // namespace loopcast::control
