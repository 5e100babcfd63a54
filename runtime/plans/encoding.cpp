#include "runtime/plans/encoding.hpp"

#include <nlohmann/json.hpp>

template <class Value>
struct nlohmann::adl_serializer<std::optional<Value>> {
  static void to_json(json& out, const std::optional<Value>& value) { out = value ? json(*value) : json(); }
  static void from_json(const json& in, std::optional<Value>& value) {
    value = in.is_null() ? std::nullopt : std::optional(in.get<Value>());
  }
};

namespace loopcast {

// A list of all members in order. The structured binding stops compiling when the type gains or loses one.
#define LOOPCAST_ENCODE(Type, ...)                                                \
  static void to_json(nlohmann::json& out, const Type& value) {                   \
    const auto& [__VA_ARGS__] = value;                                            \
    out = std::tie(__VA_ARGS__);                                                  \
  }                                                                               \
  [[maybe_unused]] static void from_json(const nlohmann::json& in, Type& value) { \
    auto& [__VA_ARGS__] = value;                                                  \
    std::apply(                                                                   \
        [&](auto&... member) {                                                    \
          std::size_t k = 0;                                                      \
          (in.at(k++).get_to(member), ...);                                       \
        },                                                                        \
        std::tie(__VA_ARGS__));                                                   \
  }

LOOPCAST_ENCODE(Interval, lo, hi)
LOOPCAST_ENCODE(Affine, linear, sizes, constant)
LOOPCAST_ENCODE(AccessId, statement, access)
LOOPCAST_ENCODE(Axis, extent, parts, rank_stride, cuts, block, phase)
LOOPCAST_ENCODE(Distribution, axes, first_rank)
LOOPCAST_ENCODE(Grid, parts, block, threads)
LOOPCAST_ENCODE(Footprint::Tie, grid_dim, offset)
LOOPCAST_ENCODE(Footprint, variable, accesses, box, written, ties, reduction, is_repeated, is_far, is_kept)
LOOPCAST_ENCODE(Linear, terms, constant, divisor)
LOOPCAST_ENCODE(Bounds, lower, upper)
LOOPCAST_ENCODE(BoxFormula::Part, conditions, sides)
LOOPCAST_ENCODE(BoxFormula, rank, parts)
LOOPCAST_ENCODE(Instruction, opcode, footprints, along)
LOOPCAST_ENCODE(LoweredStage, kind, depth, flow, delay, ghost_depth, reach, footprints, instructions)
LOOPCAST_ENCODE(LoweredNode, stage, coordinate, range, lag, body)
LOOPCAST_ENCODE(LoweredVariable, type, parameter, is_written, is_in_rounds, allocation)
LOOPCAST_ENCODE(LoweredPlan, grid, steps, stages, variables, formulas, round_length, sizes, parameters)
LOOPCAST_ENCODE(Placement, sizes, first_rank, folds, homes, margins, thread_folds, shares, host_shape)
LOOPCAST_ENCODE(Variant, candidate, doublings, shares)
LOOPCAST_ENCODE(Alternative, candidate, ratio)
LOOPCAST_ENCODE(Passing, same_as, is_column_major, window, frame)
LOOPCAST_ENCODE(Request, integers, shapes, passings, current, returns_home, is_shared, variant, may_be_permuted)
LOOPCAST_ENCODE(ArrayNeeds, distribution, margins, is_accessed, is_written, needs_values)
LOOPCAST_ENCODE(PlanSummary, nest, form, variant, alternatives, is_stretchable, first_position, strides, host_shape,
                predicted_seconds, moving_seconds, has_views, regret_seconds, memory_key)
LOOPCAST_ENCODE(CallPlan, lowered, placement, needs, summary, reason, code_key, buffer_bytes)

static void to_json(nlohmann::json& out, const ObjectCode& code) {
  out = std::pair(code.entry, nlohmann::json::binary({code.bytes.begin(), code.bytes.end()}));
}

static void from_json(const nlohmann::json& in, ObjectCode& code) {
  const auto& bytes = in.at(1).get_binary();
  code = {in.at(0), {bytes.begin(), bytes.end()}};
}

LOOPCAST_ENCODE(ScheduleCode, object, formulas)
LOOPCAST_ENCODE(KernelCode, object, scratch_bytes, outline)
LOOPCAST_ENCODE(PlanCode, schedule, kernels)

template <class Value>
std::string encode(const Value& value) {
  std::string bytes;
  nlohmann::json::to_cbor(nlohmann::json(value), bytes);
  return bytes;
}

template <class Value>
Value decode(const std::string& bytes) {
  return nlohmann::json::from_cbor(bytes).get<Value>();
}

template std::string encode(const Request&);
template std::string encode(const Variant&);
template std::string encode(const LoweredPlan&);
template std::string encode(const CallPlan&);
template std::string encode(const CodeByKind&);
template Variant decode(const std::string&);
template CallPlan decode(const std::string&);
template CodeByKind decode(const std::string&);

}  // namespace loopcast
