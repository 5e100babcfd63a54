#include "runtime/profile/report.hpp"

#include <fmt/format.h>

#include <atomic>
#include <cmath>
#include <cstdio>
#include <filesystem>
#include <fstream>
#include <nlohmann/json.hpp>
#include <numeric>
#include <optional>

#include "runtime/mpi/failure.hpp"
#include "runtime/npy/file.hpp"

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
std::string events_of(const Meter& meter, Meter::Clock::time_point origin, int rank) {
  std::map<const Ledger*, std::string> names;
  for (const auto& [name, ledger] : meter.ledgers)
    names[&ledger] = nlohmann::json(name).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
  const auto microseconds = [](Meter::Clock::duration time) {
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
  int world_rank = 0;
  MPI_Comm_rank(MPI_COMM_WORLD, &world_rank);
  const int earlier = earlier_runtimes++;
  return world_rank == 0 && earlier == 0 ? path : fmt::format("{}.{}-{}", path, world_rank, earlier);
}

/// The ranks of a channel, which can meet again after it is gone. MPI has only some 2,000 communicators, but any number
/// of groups.
class Reunion {
 public:
  explicit Reunion(const std::shared_ptr<Channel>& channel) {
    check_mpi(MPI_Comm_group(channel->get(), &group_));
    MPI_Group world = MPI_GROUP_NULL;
    MPI_Group strangers = MPI_GROUP_NULL;
    int count = 0;
    MPI_Comm_group(MPI_COMM_WORLD, &world);
    MPI_Group_difference(group_, world, &strangers);
    MPI_Group_size(strangers, &count);
    if (count > 0) {
      kept_ = channel;
      MPI_Group_free(&strangers);
    }
    MPI_Group_free(&world);
  }
  ~Reunion() { MPI_Group_free(&group_); }
  Reunion(const Reunion&) = delete;
  Reunion& operator=(const Reunion&) = delete;

  /// Collective.
  [[nodiscard]] std::shared_ptr<Channel> meet() const {
    if (kept_) return kept_;
    MPI_Comm communicator = MPI_COMM_NULL;
    check_mpi(MPI_Comm_create_group(MPI_COMM_WORLD, group_, 0, &communicator));
    const std::unique_ptr<MPI_Comm, int (*)(MPI_Comm*)> owner(&communicator, MPI_Comm_free);
    return std::make_shared<Channel>(communicator);
  }

 private:
  MPI_Group group_ = MPI_GROUP_NULL;
  std::shared_ptr<Channel> kept_;  ///< only if it joins several worlds, as after MPI_Comm_spawn
};

struct FinalReport {
  Reunion ranks;
  std::shared_ptr<Meter> meter;
  bool prints;
  std::string timeline;
  Meter::Clock::time_point origin = Meter::Clock::now();

  void deliver() const {
    const std::shared_ptr<Channel> channel = ranks.meet();
    if (prints) {
      const std::string text = profile_of(*channel, *meter);
      if (channel->rank() == 0) std::fputs(text.c_str(), stderr);
    }
    if (!timeline.empty()) write_timeline(*channel);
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

/// MPI_Finalize first deletes the attributes of MPI_COMM_SELF, the latest first, while MPI still works.
int on_finalize(MPI_Comm /*self*/, int /*key*/, void* attribute, void* /*extra*/) {
  const std::unique_ptr<FinalReport> report(static_cast<FinalReport*>(attribute));
  try {
    report->deliver();
  } catch (const std::exception& error) {
    std::fprintf(stderr, "loopcast: %s\n", error.what());
  }
  return MPI_SUCCESS;
}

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
  int key = MPI_KEYVAL_INVALID;
  check_mpi(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_finalize, &key, nullptr));
  check_mpi(
      MPI_Comm_set_attr(MPI_COMM_SELF, key, new FinalReport{Reunion(channel), meter, prints, std::move(timeline)}));
  MPI_Comm_free_keyval(&key);
}

}  // namespace loopcast
