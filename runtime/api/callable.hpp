#pragma once

// What lies behind a `Nest`: one affine nest, or a routine with a control level.

#include <memory>
#include <set>
#include <span>
#include <string>

#include "loopcast/nest.hpp"
#include "mapper/control/signature.hpp"
#include "mapper/explain/explain.hpp"
#include "runtime/api/state.hpp"

namespace loopcast::detail {

/// In seconds, on this rank so far.
struct OneTimeWork {
  double mapping = 0;
  double compiling = 0;
};

struct Callable {
  Callable(std::shared_ptr<RuntimeState> shared, Source sealed, Signature read, Settings chosen);
  virtual ~Callable() = default;
  Callable(const Callable&) = delete;
  Callable& operator=(const Callable&) = delete;

  /// Collective. Unless it `will_run`, it only prepares the call.
  virtual void perform(std::span<const Argument> arguments, bool will_run) = 0;
  virtual void bind(const std::string& name, const Argument& value);
  virtual void reset_globals() {}
  [[nodiscard]] virtual OneTimeWork one_time_work() const = 0;
  [[nodiscard]] virtual Explanation explanation() const = 0;

  /// Refuses a serial call, if the options say so. Calls with one key get one answer.
  void require_parallel(const CallValues& values, std::uint64_t key);

  std::shared_ptr<RuntimeState> runtime;
  Source source;
  Signature signature;
  Settings settings;
  int number = 0;
  std::vector<Nest::Parameter> parameters;
  Nest::Statistics statistics;
  Result result;

 private:
  std::set<std::uint64_t> parallel_calls_;
};

// The checks of arguments that both kinds share. A position is one among the `parameters`.

[[noreturn]] void refuse(const Callable& callable, std::size_t position, std::string_view cause);
void require_count(const Callable& callable, std::size_t arguments);
Scalar take_scalar(const Callable& callable, std::size_t position, const Argument& argument);
/// Null for a pointer to a variable.
ArrayState* given_array(const Callable& callable, std::size_t position, const Argument& argument);

/// The other ranks are waiting for this one's messages, and nothing can call them back. So the failure is handed to the
/// error handler of the application's communicator, as MPI's own would be. The default one ends the job.
void report_to_mpi(const Callable& callable, const char* cause);

}  // namespace loopcast::detail
