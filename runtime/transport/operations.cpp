#include "runtime/transport/operations.hpp"

#include <algorithm>
#include <array>

#include "runtime/transport/combine.hpp"
#include "runtime/transport/failure.hpp"

namespace loopcast {
namespace {

/// In the order of `Type`.
std::array<MPI_Datatype, 10> mpi_types() {
  return {MPI_INT8_T,   MPI_UINT8_T, MPI_INT16_T,  MPI_UINT16_T, MPI_INT32_T,
          MPI_UINT32_T, MPI_INT64_T, MPI_UINT64_T, MPI_FLOAT,    MPI_DOUBLE};
}

template <Reduction Operation>
void fold(void* from, void* into, int* count, MPI_Datatype* datatype) {
  const auto types = mpi_types();
  const auto type = static_cast<Type>(std::ranges::find(types, *datatype) - types.begin());
  combine(Operation, type, static_cast<std::byte*>(into), static_cast<std::byte*>(from), *count * size_of(type));
}

}  // namespace

MPI_Datatype mpi_type_of(Type type) {
  return mpi_types()[static_cast<std::size_t>(type)];
}

std::optional<std::pair<MPI_Op, MPI_Datatype>> predefined_operation(Reduction reduction, Type type) {
  using enum Reduction;
  const bool is_extreme = reduction == min || reduction == max;
  // MPICH 4.0 compares unsigned integers as signed ones.
  const bool is_unsigned = !is_floating(type) && static_cast<int>(type) % 2 == 1;
  if (reduction == none || (is_extreme && (is_floating(type) || is_unsigned))) return std::nullopt;
  const std::array operations{MPI_OP_NULL, MPI_SUM, MPI_PROD, MPI_MIN, MPI_MAX, MPI_BAND, MPI_BOR, MPI_BXOR};
  const bool wraps = !is_floating(type) && !is_extreme;
  return std::pair(operations[static_cast<std::size_t>(reduction)],
                   mpi_types()[static_cast<std::size_t>(type) | (wraps ? 1U : 0U)]);
}

MPI_Op create_operation(Reduction reduction) {
  using enum Reduction;
  constexpr std::array folds{fold<none>, fold<sum>,     fold<product>, fold<min>,
                             fold<max>,  fold<bit_and>, fold<bit_or>,  fold<bit_xor>};
  MPI_Op operation = MPI_OP_NULL;
  check_mpi(MPI_Op_create(folds[static_cast<std::size_t>(reduction)], 1, &operation));
  return operation;
}

}  // namespace loopcast
