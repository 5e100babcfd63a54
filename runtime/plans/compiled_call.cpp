#include "runtime/plans/compiled_call.hpp"

#include "runtime/transport/mpi_transport.hpp"

namespace loopcast {
namespace {

/// With less than this, the room for a call's buffers is not tested: that would take longer than a small call.
constexpr double least_tested_bytes = 1 << 20;
/// Look-ahead and messages in flight hold the buffers of about this many steps.
constexpr double steps_held = 2;

/// Equal for plans whose grids have the same sub-communicators along these dimensions.
std::vector<int> subcomm_name(const Placement& placement, GridDims dims) {
  std::vector<int> name{placement.first_rank};
  for (int g = 0; const Axis& fold : placement.folds[0])
    name.insert(name.end(), {fold.parts, fold.rank_stride, has_dim(dims, g++) ? 1 : 0});
  return name;
}

class CompiledCall final : public PlannedCall {
 public:
  CompiledCall(CallPlan plan, std::shared_ptr<const CompiledPlan> code, std::shared_ptr<Channel> channel,
               std::shared_ptr<Workspace> workspace, std::uint64_t number, std::function<Explanation()> explain)
      : plan_(std::move(plan)),
        summary_(std::make_shared<PlanSummary>(plan_.summary)),
        code_(std::move(code)),
        geometry_(plan_.lowered, plan_.placement, code_->schedule.formulas.data()),
        channel_(std::move(channel)),
        transport_(*channel_),
        workspace_(std::move(workspace)),
        number_(number),
        explain_(std::move(explain)),
        storage_(plan_.placement.homes.size()) {
    for (const Distribution& distribution : plan_.placement.homes)
      homes_.push_back(distribution.home(channel_->rank()));
    for (const Kernel& kernel : code_->kernels)
      scratch_bytes_ = std::max(scratch_bytes_, (kernel.scratch_bytes + 63) / 64 * 64);
  }

  [[nodiscard]] const std::vector<ArrayNeeds>& needs() const override { return plan_.needs; }
  [[nodiscard]] const std::shared_ptr<const PlanSummary>& summary() const override { return summary_; }
  [[nodiscard]] Explanation explanation() const override { return explain_(); }

  void connect() override {
    if (geometry_.workers() > 1) transport_.connect_neighbours();
    const int worker = geometry_.worker_of(channel_->rank());
    for (const GridDims dims : subcomm_kinds(plan_.lowered)) {
      // The ranks outside the grid make one more sub-communicator, which does nothing.
      transport_.connect(dims, subcomm_name(plan_.placement, dims),
                         worker < 0 ? geometry_.workers() : geometry_.first_along(worker, dims),
                         worker < 0 ? 0 : geometry_.place_along(worker, dims),
                         host_blocks_of(plan_.placement).along(dims));
    }
  }

  void reserve() override {
    fit_workspace();
    if (plan_.buffer_bytes > least_tested_bytes && !workspace_->has_trace_of(number_))
      require_room(static_cast<std::size_t>(steps_held * plan_.buffer_bytes));
  }

  [[nodiscard]] bool is_warm() const override {
    bool has_temporary_arrays = false;
    for (std::size_t v = 0; v < storage_.size(); ++v)
      has_temporary_arrays |= plan_.lowered.variables[v].parameter < 0 && !plan_.placement.homes[v].axes.empty();
    return has_run_ && (workspace_->fitted_to == number_ || !has_temporary_arrays);
  }

  void run(const std::vector<Scalar>& arguments, const std::vector<ArrayStorage>& arrays, Meter& meter) override {
    fit_workspace();
    has_run_ = true;
    for (std::size_t v = 0; v < storage_.size(); ++v) {
      const int parameter = plan_.lowered.variables[v].parameter;
      if (parameter >= 0) storage_[v] = arrays[parameter];
    }
    const ThreadTeam team{plan_.lowered.grid.threads, arguments.data(), workspace_->scratch(), scratch_bytes_};
    workspace_->run(number_,
                    {plan_.lowered, plan_.placement, geometry_, *code_, homes_, storage_, transport_, team, meter});
  }

 private:
  void fit_workspace() {
    if (workspace_->fitted_to == number_) return;
    workspace_->fitted_to = 0;
    const Placement& placement = plan_.placement;
    workspace_->reserve_scratch(scratch_bytes_ * plan_.lowered.grid.threads);
    for (int v = 0; v < std::ssize(storage_); ++v) {
      const LoweredVariable& variable = plan_.lowered.variables[v];
      const std::optional<Region>& home = homes_[v];
      if (variable.parameter >= 0 || !home) continue;
      storage_[v].patch =
          workspace_->temporary(v, stored_region(plan_.lowered, placement, v, *home), size_of(variable.type));
    }
    workspace_->fitted_to = number_;
  }

  CallPlan plan_;
  std::shared_ptr<const PlanSummary> summary_;
  std::shared_ptr<const CompiledPlan> code_;
  Geometry geometry_;
  std::shared_ptr<Channel> channel_;
  MpiTransport transport_;
  std::shared_ptr<Workspace> workspace_;
  std::uint64_t number_;
  std::function<Explanation()> explain_;
  std::vector<std::optional<Region>> homes_;
  std::vector<ArrayStorage> storage_;
  std::size_t scratch_bytes_ = 0;  ///< for each thread
  bool has_run_ = false;
};

}  // namespace

std::shared_ptr<PlannedCall> make_call(CallPlan plan, std::shared_ptr<const CompiledPlan> code,
                                       std::shared_ptr<Channel> channel, std::shared_ptr<Workspace> workspace,
                                       std::uint64_t number, std::function<Explanation()> explain) {
  return std::make_shared<CompiledCall>(std::move(plan), std::move(code), std::move(channel), std::move(workspace),
                                        number, std::move(explain));
}

}  // namespace loopcast
