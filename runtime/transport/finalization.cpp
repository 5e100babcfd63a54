#include "runtime/transport/finalization.hpp"

#include <cstdio>
#include <map>
#include <ranges>
#include <utility>

#include "runtime/transport/failure.hpp"
#include "runtime/transport/polling.hpp"
#include "runtime/transport/simulation.hpp"

namespace loopcast {
namespace {

/// The ranks of a channel, which can meet again after it is gone. MPI has only some 2,000 communicators, but any number
/// of groups.
class RankGroup {
 public:
  explicit RankGroup(const std::shared_ptr<Channel>& channel) {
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
  ~RankGroup() { MPI_Group_free(&group_); }
  RankGroup(const RankGroup&) = delete;
  RankGroup& operator=(const RankGroup&) = delete;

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

struct FinalAction {
  RankGroup ranks;
  std::function<void(Channel&)> action;
};

/// MPI_Finalize first deletes the attributes of MPI_COMM_SELF, the latest first, while MPI still works.
int on_finalize(MPI_Comm /*self*/, int /*key*/, void* attribute, void* /*extra*/) {
  const std::unique_ptr<FinalAction> last(static_cast<FinalAction*>(attribute));
  try {
    last->action(*last->ranks.meet());
  } catch (const std::exception& error) {
    std::fprintf(stderr, "loopcast: %s\n", error.what());
  }
  return MPI_SUCCESS;
}

/// SMPI no longer works when it deletes those attributes, so there the actions wait here.
std::vector<FinalAction*>& simulated_actions() {
  static std::map<int, std::vector<FinalAction*>> by_process;
  return by_process[simulation::process()];
}

}  // namespace

void at_finalize(const std::shared_ptr<Channel>& channel, std::function<void(Channel&)> action) {
  auto* last = new FinalAction{RankGroup(channel), std::move(action)};
  if (is_simulated()) return simulated_actions().push_back(last);
  int key = MPI_KEYVAL_INVALID;
  check_mpi(MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, on_finalize, &key, nullptr));
  check_mpi(MPI_Comm_set_attr(MPI_COMM_SELF, key, last));
  MPI_Comm_free_keyval(&key);
}

void finish_simulated_rank() {
  const std::vector<FinalAction*> actions = std::exchange(simulated_actions(), {});
  for (FinalAction* last : std::views::reverse(actions)) on_finalize(MPI_COMM_SELF, 0, last, nullptr);
  end_polling();
}

}  // namespace loopcast
