#include "runtime/tuning/profile.hpp"

#include <fmt/format.h>

#include <atomic>
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <numeric>
#include <optional>

#include "runtime/io/file.hpp"
#include "runtime/transport/failure.hpp"
#include "runtime/transport/finalization.hpp"
#include "runtime/transport/library.hpp"

namespace loopcast {
namespace {

constexpr int timeline_version = 1;

/// Collective.
std::string row_of(Channel& channel, const char* name, double seconds) {
  const auto [least, most] = std::ranges::minmax(channel.gather_all({std::llround(seconds * 1e9)}));
  return fmt::format("  {:<16}{:>12.6f}{:>12.6f}\n", name, static_cast<double>(most) / 1e9,
                     static_cast<double>(most - least) / 1e9);
}

/// In the Trace Event Format, with commas between them.
std::string events_of(const Meter& meter, Clock::time_point origin, int rank) {
  std::map<const Ledger*, std::string> names;
  for (const auto& [name, ledger] : meter.ledgers)
    names[&ledger] = nlohmann::json(name).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  const auto microseconds = [](Clock::duration time) {
    return std::chrono::duration<double, std::micro>(time).count();
  };
  std::string text = fmt::format(R"({{"name":"process_name","ph":"M","pid":{0},"args":{{"name":"rank {0}"}}}})", rank);
  for (const Meter::Event& event : meter.events) {
    text += fmt::format(R"(,{}{{"name":"{}","cat":{},"ph":"X","pid":{},"tid":0,"ts":{:.3f},"dur":{:.3f}}})", '\n',
                        phase_names[static_cast<std::size_t>(event.phase)], names.at(event.ledger), rank,
                        microseconds(event.start - origin), microseconds(event.end - event.start));
  }
  return text;
}

/// A job may have several runtimes, and each needs a file of its own.
std::string own_name(const std::string& path) {
  static std::atomic<int> earlier_runtimes;
  const int earlier = earlier_runtimes++;
  return world_rank() == 0 && earlier == 0 ? path : fmt::format("{}.{}-{}", path, world_rank(), earlier);
}

struct FinalReport {
  std::shared_ptr<Meter> meter;
  bool prints;
  std::string timeline;
  Clock::time_point origin = Clock::now();

  void deliver(Channel& channel) const {
    if (prints) {
      const std::string text = profile_of(channel, *meter);
      if (channel.rank() == 0) std::fputs(text.c_str(), stderr);
    }
    if (!timeline.empty()) write_timeline(channel);
  }

  void write_timeline(Channel& channel) const {
    std::string events;
    std::optional<detail::TemporaryFile> temporary;
    std::ofstream file;
    channel.together([&] {
      events = (channel.rank() == 0 ? "" : ",\n") + events_of(*meter, origin, channel.rank());
      if (channel.rank() != 0) return;
      file.open(temporary.emplace(timeline).path());
      file << fmt::format("{{\"otherData\":{{\"version\":{}}},\"traceEvents\":[\n", timeline_version);
    });
    channel.gather_in_turn(events, [&](const std::string& text) { file << text; });
    if (!temporary) return;
    file << "]}\n";
    file.close();
    if (!file) throw Error(Error::Kind::failure, timeline + ": cannot write it");
    temporary->commit();
  }
};

}  // namespace

std::string profile_of(Channel& channel, const Meter& meter) {
  std::string text;
  for (const auto& [name, ledger] : meter.ledgers) {
    text += fmt::format("{}: {} call{} on {} rank{}\n  {:<16}{:>12}{:>12}\n", name, ledger.calls,
                        ledger.calls == 1 ? "" : "s", channel.size(), channel.size() == 1 ? "" : "s", "seconds",
                        "maximum", "spread");
    for (std::size_t phase = 0; phase < phase_names.size(); ++phase)
      text += row_of(channel, phase_names[phase], ledger.seconds[phase]);
    text += row_of(channel, "all but planning",
                   std::reduce(ledger.seconds.begin(), ledger.seconds.end()) - ledger.in(Phase::planning));
    text += fmt::format("  {:<16}{:>12.6f}\n", "predicted", ledger.predicted_seconds);
    if (!meter.redistributions.contains(name)) continue;
    for (const auto& [move, count] : meter.redistributions.at(name)) {
      text += fmt::format("  {}: {} time{}, {} bytes between ranks in all, since {}\n", move.action, count,
                          count == 1 ? "" : "s", count * move.bytes, move.cause);
    }
  }
  return text;
}

void report_at_finalize(const std::shared_ptr<Channel>& channel, const std::shared_ptr<Meter>& meter, bool prints,
                        std::string timeline) {
  channel->together_on_root([&] {
    if (timeline.empty()) return;
    timeline = std::filesystem::absolute(own_name(timeline));
    const detail::TemporaryFile refuses_a_bad_path(timeline);
  });
  channel->broadcast(&prints, sizeof prints, 0);
  channel->broadcast(timeline, 0);
  if (!prints && timeline.empty()) return;
  channel->together([&] { meter->events.reserve(timeline.empty() ? 0 : Meter::most_events); });
  const FinalReport report{meter, prints, std::move(timeline)};
  at_finalize(channel, [report](Channel& ranks) { report.deliver(ranks); });
}

}  // namespace loopcast
