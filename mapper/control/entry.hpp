#pragma once

// One call of a routine: from the values of its ports into its memory, and back.

#include <memory>
#include <optional>
#include <vector>

#include "mapper/control/interpreter.hpp"

namespace loopcast::control {

struct PortValue {
  enum class Kind : std::uint8_t {
    absent,  ///< a global keeps its value, and anything else is zero or null
    number,  ///< for an array, it is the one element
    array,
    open,  ///< in a rehearsal: an array whose `shape` is to be found
  };

  Kind kind = Kind::absent;
  Scalar number{};  ///< it is set to the last value
  Shape shape{};
  std::shared_ptr<void> planes{};  ///< the same for an array that is passed twice; null in a rehearsal
  bool is_constant = false;
  int same_as = -1;  ///< an earlier port that points to the same number
};

/// The scope of a call.
class Entry {
 public:
  /// The values go by port. It refuses an array whose shape contradicts its declaration.
  Entry(const Routine& routine, Interpreter& interpreter, std::vector<PortValue>& values);
  ~Entry();
  Entry(const Entry&) = delete;
  Entry& operator=(const Entry&) = delete;

  /// Makes the arguments known to the routine.
  void bind();
  /// The extents that a port's declaration has at the numbers, with -1 for an open one.
  Shape declared_shape(int port);
  /// Gives what the routine returns.
  std::optional<Scalar> run();
  /// Brings the values of the ports up to date, also after a failed run.
  void unbind();

  Pointer address_of(const Path& path);

 private:
  void bind_numbers();
  Object& argument(int port, Object made);
  void lend(int port, const Object& array);
  void bind_array(int port);
  void check_shape(int port, const Shape& declared) const;

  const Routine& routine_;
  Interpreter& interpreter_;
  Memory& memory_;
  std::vector<PortValue>& values_;
  std::vector<Object*> objects_;  ///< by port
  std::vector<Object*> own_;      ///< those that end with the call
};

}  // namespace loopcast::control
