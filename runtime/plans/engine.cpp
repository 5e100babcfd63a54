#include "runtime/plans/engine.hpp"

#include <fmt/ranges.h>

#include "jit/orc/identity.hpp"
#include "loopcast/error.hpp"
#include "mapper/page/page.hpp"
#include "runtime/plans/code_store.hpp"
#include "runtime/plans/compiled_call.hpp"
#include "runtime/plans/encoding.hpp"
#include "runtime/tuning/balance.hpp"
#include "support/digest.hpp"

namespace loopcast {
namespace {

/// The cache keeps the plans of so many requests of a nest in one job. Later ones find only their code there.
constexpr std::uint64_t most_cached_requests = 32;

/// A sealed source holds every file that it includes, so this covers the preprocessed text.
std::string key_of(const Source& source, const Settings& settings, const MachineContext& context) {
  std::string text = fmt::format("{} {} {} {} {}", describe(settings), settings.host.bytes, settings.host.ranks,
                                 context.channel->size(), context.kinds);
  const auto add = [&](const std::string& part) { text += fmt::format(" {}:{}", part.size(), part); };
  for (const std::string& part : {source.text, source.file, source.function}) add(part);
  for (const std::string& folder : source.include_folders) add("-I" + folder);
  for (const std::string& macro : source.macros) add("-D" + macro);
  for (const auto& [path, contents] : source.files) {
    add(path);
    add(contents);
  }
  return fingerprint(text);
}

}  // namespace

struct Engine::State {
  MachineContext& context;
  Journal& journal;
  ParsedNest nest;
  std::string nest_key;
  std::shared_ptr<PlanQueue> plan_queue;
  CodeStore codes{context};
  std::shared_ptr<Workspace> workspace = std::make_shared<Workspace>();
  std::string history = nest_key;  ///< a fingerprint of all requests so far
  std::uint64_t requests = 0;

  [[nodiscard]] std::string memory_key(const Request& request) const {
    return fingerprint(fmt::format("tuned {} {}", nest_key,
                                   encode(Request{.integers = request.integers,
                                                  .shapes = request.shapes,
                                                  .passings = request.passings,
                                                  .may_be_permuted = request.may_be_permuted})));
  }

  /// Collective. Rank 0's figures count, since another processor's mathematics may differ in the last bit.
  std::string work_out_together(QueuedPlan& queued) {
    std::string encoded;
    const auto plan_and_digest = [&] {
      const CallPlan& plan = plan_queue->work_out(queued).plan;
      if (context.channel->rank() == 0) encoded = encode(plan);
      return detail::Digest(plan.code_key).value();
    };
    try {
      // Simulated ranks take turns on one core, so there one plans and compiles for all.
      if (is_simulated()) {
        context.channel->together_on_root(plan_and_digest);
      } else {
        context.channel->agree(plan_and_digest,
                               [&] { return "plans " + plan_queue->work_out(queued).plan.summary.form; });
      }
    } catch (const Error&) {
      plan_queue->start_afresh();
      throw;
    }
    context.channel->broadcast(encoded, 0);
    return encoded;
  }
};

Engine::Engine(MachineContext& context, Journal& journal, const Source& source, const ParsedNest& nest,
               Settings settings) {
  settings.machine = context.machine;
  settings.threads = context.threads;
  settings.host = context.topology.memory;
  const std::string key = key_of(source, settings, context);
  state_ = std::make_unique<State>(
      State{context, journal, nest, key,
            std::make_shared<PlanQueue>(nest, context.channel->size(), std::move(settings), key)});
}

Engine::~Engine() = default;

std::shared_ptr<PlannedCall> Engine::plan(const Request& request) {
  State& state = *state_;
  MachineContext& context = state.context;
  const std::string asked = encode(request);
  state.history = fingerprint(state.history + asked);
  // A variant names its plan outright, so the requests before it do not matter.
  const std::string key = request.variant.candidate >= 0 ? fingerprint(state.nest_key + asked) : state.history;
  const bool is_cached = ++state.requests <= most_cached_requests && are_even(request.variant.shares);
  const std::shared_ptr<QueuedPlan> queued = state.plan_queue->enqueue(request);

  CallPlan plan;
  const auto code_for = [&](const std::string& encoded) {
    context.channel->together([&] { plan = decode<CallPlan>(encoded); });
    return state.codes.find(plan.code_key);
  };
  const std::optional<std::string> kept = is_cached ? context.cache.load(key) : std::nullopt;
  std::shared_ptr<const CompiledPlan> code = kept ? code_for(*kept) : nullptr;
  const std::string call = fmt::format("{}({})", state.nest.name(), state.nest.describe({request.integers}));
  std::string origin = "plan and code are from the cache";
  if (!code) {
    const std::string encoded = state.work_out_together(*queued);
    code = code_for(encoded);
    origin = code ? "its code was at hand" : "its code is new";
    if (!code) {
      const bool compiles = !is_simulated() || context.channel->rank() == 0;
      code = state.codes.compile(plan, compiles ? &state.plan_queue->work_out(*queued) : nullptr);
    }
    if (is_cached)
      context.cache.store(key, fmt::format("plan of {} on {} ranks", call, context.channel->size()), encoded);
  }

  plan.summary.has_views = !request.may_be_permuted;
  plan.summary.memory_key = state.memory_key(request);
  const RankOrder* order = request.may_be_permuted ? context.order_for(host_blocks_of(plan.placement)) : nullptr;
  std::shared_ptr<PlannedCall> planned;
  context.channel->together([&] {
    state.journal.note(
        {state.nest.name(), fmt::format("runs {} as {}", call, plan.summary.form), plan.reason + "; " + origin});
    planned = make_call(std::move(plan), code, order != nullptr ? order->channel : context.channel, state.workspace,
                        state.requests, [plan_queue = state.plan_queue, queued] {
                          const Choice choice = with_all_costs(plan_queue->work_out(*queued).choice);
                          Explanation explanation = explain(choice, plan_queue->settings());
                          explanation.pictures = [choice] { return page::pictures_of(choice, {}); };
                          return explanation;
                        });
  });
  planned->positions = order != nullptr ? &order->positions : nullptr;
  return planned;
}

std::optional<Variant> Engine::recall(const Request& request) {
  const std::optional<std::string> kept = state_->context.cache.load(state_->memory_key(request));
  return kept ? std::optional(decode<Variant>(*kept)) : std::nullopt;
}

double Engine::compile_seconds() const {
  return state_->codes.seconds();
}

void remember(MachineContext& context, const PlanSummary& summary, const Variant& variant) {
  context.cache.store(summary.memory_key, fmt::format("fastest plan of {}: {}", summary.nest, summary.form),
                      encode(variant));
}

std::string describe(const Settings& settings) {
  const Machine& machine = settings.machine;
  const std::string levels =
      machine.ranks_per_host == 0
          ? ""
          : fmt::format(", {}, {}, {}", machine.ranks_per_host, machine.network_latency, machine.network_bandwidth);
  std::string weights;
  for (const auto& [name, weight] : settings.array_weights) weights += fmt::format(", weight of {} {}", name, weight);
  return fmt::format(
      "float_mode {}, method {}, grid_dims {}, machine {{{}, {}, {}, {}, {}{}}}, memory_cap {}, block {}, candidate "
      "{}, "
      "grid {{{}}}, threads {}{}{}",
      settings.float_mode == FloatMode::strict ? "strict" : "relaxed",
      settings.method == Method::paper ? "paper" : "automatic", settings.grid_dims, machine.latency, machine.bandwidth,
      machine.memory_bandwidth, machine.contraction_rate, machine.arithmetic_rate, levels, settings.memory_cap,
      settings.block, settings.candidate, fmt::join(settings.grid, ", "), settings.threads,
      settings.spreads ? ", spread" : "", weights);
}

}  // namespace loopcast
