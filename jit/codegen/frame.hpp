#pragma once

#include <map>
#include <string>
#include <vector>

#include "jit/codegen/emitter.hpp"
#include "jit/orc/session.hpp"
#include "jit/schedule/processor.hpp"
#include "jit/schedule/tile.hpp"

namespace loopcast::tiling {

constexpr std::int64_t cache_line = 64;

/// What all functions of one kernel share.
struct KernelModule {
  const Program& program;
  const Tile& tile;
  const References& references;
  const Processor& processor;
  Session session{};
  std::map<int, llvm::MDNode*> alias_scopes{};  ///< by footprint
  std::size_t scratch_bytes = 0;
  bool has_uncached_stores = false;  ///< which others see only after a fence
};

/// One function of a kernel. It takes the arguments of `Kernel::Entry`, and then `integers` more.
class Frame : public Emitter {
 public:
  Frame(KernelModule& kernel, const std::string& name, int integers = 0);

  KernelModule& kernel;

  llvm::Type* type_of(Type type, int lanes = 1);
  /// The scalar at this position of the nest's signature.
  Value* argument(int position, Type type);
  Value* scratch() { return function()->getArg(3); }
  Value* extra_integer(int position) { return function()->getArg(4 + position); }
  /// Calls another function of the kernel.
  void call(llvm::Function* callee, const Values& integers);

  /// Whether a point is in an iteration in which the footprints have traded places.
  Value* is_swapped(const Swap& swap, const Values& point) {
    return CreateIsNotNull(CreateAnd(value_of(swap.age, point), 1));
  }
  /// The elements from one index of a dimension to the next, in a footprint's storage.
  Value* stride(int footprint, std::size_t dimension);
  /// The address of a reference's element at a point; a vector of addresses if the point has vectors.
  /// It takes no heed of `Swap::only_at`.
  Value* address_of(const Reference& reference, const Values& point);
  /// The address `offset` elements further on.
  Value* element(Type type, Value* start, Value* offset) { return CreateGEP(type_of(type), start, offset); }
  /// Consecutive elements, aligned as one is.
  Value* load(Type type, int lanes, Value* address) {
    return CreateAlignedLoad(type_of(type, lanes), address, llvm::Align(size_of(type)));
  }
  void store(Type type, Value* value, Value* address) {
    CreateAlignedStore(value, address, llvm::Align(size_of(type)));
  }
  /// A store to an address that is aligned as the vector is long. It need not fetch its line of the cache, or keep it.
  llvm::Instruction* store_uncached(Value* vector, Value* address);
  /// Asks for a cache line. The address need not be valid.
  void prefetch(Value* address, bool is_write);
  /// Tells LLVM that a load or store touches this footprint alone.
  Value* within(int footprint, llvm::Instruction* access);

 private:
  /// A field of an array that the function was given, loaded once.
  Value* field(int array, std::size_t offset, llvm::Type* type);

  std::map<std::pair<int, std::size_t>, Value*> fields_;
};

}  // namespace loopcast::tiling
