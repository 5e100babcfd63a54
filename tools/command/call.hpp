#pragma once

#include <cstddef>
#include <map>
#include <vector>

#include "loopcast/loopcast.hpp"
#include "tools/command/arguments.hpp"

namespace loopcast::command {

/// One call of a nest, with arrays of its own. Its functions are collective, and arrays go by their position in the
/// signature.
class Call {
 public:
  /// Plans the call. Then each array is read from its file, or else seeded, straight into the plan's layout.
  Call(Runtime runtime, Nest nest, const Arguments& arguments, std::map<int, InputFile> files = {});

  /// Reads or seeds again the arrays that the nest writes, so no copy of the inputs has to be kept.
  void restore();
  Call(const Call&) = delete;
  Call& operator=(const Call&) = delete;

  void run() const { nest_.call(list_); }

  [[nodiscard]] const std::map<int, AnyArray>& arrays() const { return arrays_; }
  /// The numbers that the routine can change for its caller, as they are now.
  [[nodiscard]] std::map<int, Scalar> variables() const;
  /// All elements in row-major order on rank 0, and nothing elsewhere.
  [[nodiscard]] std::vector<std::byte> gather(int position) const;
  /// The reverse. Only rank 0's elements count.
  void scatter(int position, const std::vector<std::byte>& whole);

 private:
  Argument argument_for(int position);
  void set_values(int position);
  void set_variables();

  Runtime runtime_;
  Nest nest_;
  Arguments arguments_;
  std::map<int, InputFile> files_;
  std::map<int, std::uint64_t> variables_;
  std::map<int, Members> structs_;  ///< by position in the C signature
  std::map<int, AnyArray> arrays_;
  std::vector<Argument> list_;
};

}  // namespace loopcast::command
