#pragma once

// The oracle: a nest's function as an ordinary C compiler builds it. It shares nothing with the mapper.

#include <memory>
#include <vector>

#include "mapper/control/signature.hpp"
#include "mapper/frontend/frontend.hpp"
#include "tools/reference/entry.hpp"

namespace loopcast {

/// The text of a nest's entry or of a routine's.
std::string entry_text_of(const Signature& signature);

/// The untransformed function, compiled in this process by Clang with -ffp-contract=off.
class Reference {
 public:
  /// What a routine leaves beside its arrays.
  struct Outcome {
    std::vector<Scalar> numbers{};  ///< by position
    Scalar result{};
  };

  /// Of `nest`, which was read from `source`, only the name and the layout of the parameters are used.
  Reference(const Source& source, Signature nest);
  /// Another compiler's build of the source, with `entry_text_of` at its end. `entry` is its `entry_name`.
  Reference(void* entry, Signature nest) : signature_(std::move(nest)), entry_(entry) {}

  /// Calls the function, on a stack that has room for large local arrays. Both lists go by position in the
  /// signature, and entries of the other kind are ignored. Arrays are whole and row-major.
  void run(const std::vector<Scalar>& arguments, const std::vector<void*>& arrays) const;
  /// The same for any function. What it prints is dropped.
  [[nodiscard]] Outcome run(const CallValues& values, const std::vector<void*>& arrays) const;

 private:
  Signature signature_;
  void* entry_ = nullptr;
  std::shared_ptr<void> code_;  ///< keeps `entry_` alive
};

}  // namespace loopcast
