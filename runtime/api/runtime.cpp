#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cerrno>
#include <chrono>
#include <cmath>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <utility>

#include "mapper/allocation/fixed_grid.hpp"
#include "mapper/driver/forecast.hpp"
#include "mapper/frontend/limits.hpp"
#include "runtime/api/nest_state.hpp"
#include "runtime/api/routine/routine.hpp"
#include "runtime/io/file.hpp"
#include "runtime/tuning/profile.hpp"
#include "support/environment.hpp"
#include "support/float_guard.hpp"
#include "support/refusal.hpp"
#include "support/spelling.hpp"

namespace loopcast {
namespace {

using detail::Digest;
using detail::Internals;

constexpr int most_threads = 1024;

void require_at_least(const char* option, double value, double least) {
  if (!std::isfinite(value) || value < least) {
    throw Refusal(fmt::format("the option {} is {}, but must be at least {}", option, value, least));
  }
}

std::string describe(const detail::RuntimeState& state, const Options& options) {
  return fmt::format("makes a runtime with {}{}, tuning_share {}, rebalances {}, io_hints {}{}",
                     describe(state.settings), state.is_machine_fixed ? ", a fixed machine" : "", options.tuning_share,
                     options.rebalances, options.io_hints, options.requires_parallel ? ", requires_parallel" : "");
}

Source source_with(const SourceOptions& options) {
  return {.function = options.function, .include_folders = options.include_folders, .macros = options.macros};
}

/// The weights that concern this nest: those of plain names, and those written "nest.array".
Settings settings_for(Settings settings, const Signature& nest) {
  const std::string prefix = nest.name() + ".";
  for (const auto& [name, weight] : std::exchange(settings.array_weights, {})) {
    if (name.starts_with(prefix)) settings.array_weights[name.substr(prefix.size())] = weight;
    if (name.find('.') == std::string::npos) settings.array_weights.emplace(name, weight);
  }
  detail::check_weights(settings, nest);
  return settings;
}

/// Collective. The ranks compare the source as they were given it, and then rank 0 alone calls `read` to seal it.
Nest register_nest(const Runtime& runtime, Source source, const std::function<Source()>& read) {
  const detail::FloatGuard guard(detail::FloatGuard::Rounding::standard);
  const auto start = std::chrono::steady_clock::now();
  const std::shared_ptr<detail::RuntimeState>& shared = Internals::state(runtime);
  Channel& channel = *shared->channel;
  const std::uint64_t digest =
      Digest(source.text, source.file, source.function, source.include_folders, source.macros).value();
  channel.agree([&] { return digest; },
                [&] { return fmt::format("adds the nest {} (source {:04x})", source.file, digest & 0xffff); });

  channel.together_on_root([&] { source = read(); });
  channel.broadcast(source.text, 0);
  channel.broadcast(source.translation, 0);
  std::size_t count = source.files.size();
  channel.broadcast(&count, sizeof count, 0);
  std::vector<std::pair<std::string, std::string>> files(source.files.begin(), source.files.end());
  files.resize(count);
  for (auto& [path, text] : files) {
    channel.broadcast(path, 0);
    channel.broadcast(text, 0);
  }
  source.files = {files.begin(), files.end()};
  source.is_sealed = true;

  std::shared_ptr<detail::Callable> nest;
  channel.together([&] {
    const Signature signature = signature_of(source, shared->settings);
    const Settings settings = settings_for(shared->settings, signature);
    if (signature.nest() != nullptr) {
      nest = std::make_shared<detail::NestState>(shared, source, *signature.nest(), settings);
    } else {
      nest = detail::make_routine(shared, source, signature, settings);
    }
  });
  nest->number = ++shared->objects;
  nest->statistics.parse_seconds = std::chrono::duration<double>(std::chrono::steady_clock::now() - start).count();
  return Internals::nest(std::move(nest));
}

}  // namespace

Settings detail::settings_of(const Options& options) {
  require_at_least("grid_dims", options.grid_dims, 0);
  require_at_least("memory_cap", static_cast<double>(options.memory_cap), 0);
  require_at_least("block", static_cast<double>(options.block), 0);
  require_at_least("candidate", options.candidate, -1);
  require_at_least("threads", options.threads, 0);
  if (options.threads > most_threads)
    throw Refusal(fmt::format("the option threads is {}, but must be at most {}", options.threads, most_threads));
  require_at_least("tuning_share", options.tuning_share, 0);
  for (const auto& [name, weight] : options.array_weights) require_at_least("array_weights", weight, 0);
  Settings settings;
  settings.float_mode = options.float_mode == Options::FloatMode::strict ? FloatMode::strict : FloatMode::relaxed;
  settings.method = options.method == Options::Method::paper ? Method::paper : Method::automatic;
  settings.grid_dims = options.grid_dims;
  fix_grid(settings, options.grid);
  settings.array_weights = options.array_weights;
  settings.memory_cap = options.memory_cap;
  settings.block = options.block;
  settings.spreads = options.spread;
  settings.candidate = options.candidate;
  settings.threads = std::max(1, options.threads);
  const auto take = [](const char* option, double given, double& figure) {
    require_at_least(option, given, 0);
    if (given > 0) figure = given;
  };
  const Options::Machine given = options.machine.value_or(Options::Machine{});
  take("machine.latency", given.latency, settings.machine.latency);
  take("machine.bandwidth", given.bandwidth, settings.machine.bandwidth);
  take("machine.memory_bandwidth", given.memory_bandwidth, settings.machine.memory_bandwidth);
  take("machine.contraction_rate", given.contraction_rate, settings.machine.contraction_rate);
  take("machine.arithmetic_rate", given.arithmetic_rate, settings.machine.arithmetic_rate);
  take("machine.network_latency", given.network_latency, settings.machine.network_latency);
  take("machine.network_bandwidth", given.network_bandwidth, settings.machine.network_bandwidth);
  require_at_least("machine.ranks_per_host", given.ranks_per_host, 0);
  settings.machine.ranks_per_host = given.ranks_per_host;
  return settings;
}

void detail::check_weights(const Settings& settings, const Signature& nest) {
  std::vector<std::string> arrays;
  for (const Parameter& parameter : nest.parameters()) {
    if (parameter.rank > 0) arrays.push_back(parameter.name);
  }
  for (const auto& [name, weight] : settings.array_weights) {
    if (std::ranges::count(arrays, name) > 0) continue;
    throw Refusal(fmt::format("a weight is given for '{}', but {} has no such array{}\n  its arrays are: {}", name,
                              nest.name(), suggestion(name, arrays), fmt::join(arrays, ", ")));
  }
}

Source detail::read_source(const std::string& path, const SourceOptions& options) {
  std::error_code ignored;
  if (std::filesystem::is_directory(path, ignored)) throw Refusal(path + ": cannot read it: it is a folder");
  std::ifstream file(path, std::ios::binary);
  if (!file) throw Refusal(fmt::format("{}: cannot read it: {}", path, std::strerror(errno)));
  Source source = source_with(options);
  source.file = path;
  // One byte past the limit is enough for `seal` to refuse the file.
  for (std::istreambuf_iterator<char> at(file), end; at != end && source.text.size() <= max_source_bytes; ++at)
    source.text += *at;
  return seal(std::move(source));
}

Nest detail::add_nest(const Runtime& runtime, const Source& source) {
  return register_nest(runtime, source, [&] { return source.is_sealed ? source : seal(source); });
}

MachineContext& detail::context_of(RuntimeState& runtime) {
  if (runtime.context) return *runtime.context;
  Site site;
  runtime.channel->together([&] { site = runtime.site(runtime.channel->size()); });
  runtime.context = std::make_unique<MachineContext>(runtime.channel, site, runtime.settings, runtime.is_machine_fixed,
                                                     runtime.journal);
  reset_peak_bytes();  // the calibration's memory is no part of a call's
  return *runtime.context;
}

Channel& detail::channel_of(const Runtime& runtime) {
  return *Internals::state(runtime)->channel;
}

Runtime::Runtime(MPI_Comm communicator, const Options& options)
    : state_(detail::guarded([&] { return std::make_shared<detail::RuntimeState>(communicator); })) {
  detail::RuntimeState& state = *state_;
  state.channel->agree(
      [&] {
        state.settings = detail::settings_of(options);
        require_grid_of(size(), state.settings);
        state.settings.threads = options.threads;
        detail::check_hints(options.io_hints);
        state.io_hints = options.io_hints;
        state.requires_parallel = options.requires_parallel;
        state.is_machine_fixed = options.machine.has_value();
        state.journal.is_printed = rank() == 0 && (options.log || is_switched_on("LOOPCAST_LOG"));
        state.adapter = std::make_unique<Adapter>(
            size(),
            state.is_machine_fixed ? Adapter::Policy{}
                                   : Adapter::Policy{options.tuning_share, options.rebalances && size() > 1},
            state.journal, [&state](const PlanSummary& summary, const Variant& variant) {
              remember(*state.context, summary, variant);
            });
        return Digest(describe(state, options)).value();
      },
      [&] { return describe(state, options); });
  report_at_finalize(state.channel, state.meter, options.profile || is_switched_on("LOOPCAST_PROFILE"),
                     options.timeline.empty() ? environment("LOOPCAST_TIMELINE") : options.timeline);
}

Nest Runtime::add_nest(const std::string& text, const SourceOptions& options) const {
  Source source = source_with(options);
  source.text = text;
  return detail::add_nest(*this, source);
}

Nest Runtime::add_nest_file(const std::string& path, const SourceOptions& options) const {
  Source source = source_with(options);
  source.file = path;
  return register_nest(*this, source, [&] { return detail::read_source(path, options); });
}

std::string Runtime::profile() const {
  return detail::guarded([&] {
    state_->channel->agree([] { return Digest(std::string_view("profile")).value(); },
                           [] { return std::string("asks for the profile"); });
    return profile_of(*state_->channel, *state_->meter);
  });
}

std::vector<Decision> Runtime::decisions() const {
  return {state_->journal.decisions.begin(), state_->journal.decisions.end()};
}

int Runtime::rank() const {
  return state_->channel->rank();
}

int Runtime::size() const {
  return state_->channel->size();
}

}  // namespace loopcast
