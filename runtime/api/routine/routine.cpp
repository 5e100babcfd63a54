#include "runtime/api/routine/routine.hpp"

#include "mapper/control/rehearsal.hpp"
#include "mapper/driver/forecast.hpp"
#include "runtime/api/internals.hpp"
#include "runtime/api/routine/ports.hpp"
#include "runtime/api/routine/regions.hpp"
#include "support/float_guard.hpp"

namespace loopcast::detail {
namespace {

class RoutineState final : public Callable {
 public:
  RoutineState(std::shared_ptr<RuntimeState> shared, Source sealed, Signature read, Settings chosen)
      : Callable(std::move(shared), std::move(sealed), std::move(read), std::move(chosen)),
        analysed_(*signature.routine()),
        ranks_(*this),
        globals_(parameters.size()) {
    interpreter_.emplace(analysed_, ranks_, settings.spreads);
  }

  void perform(std::span<const Argument> arguments, bool will_run) override {
    const FloatGuard guard(FloatGuard::Rounding::callers);
    std::optional<Ports> ports;
    runtime->channel->agree(
        [&] { return Digest(ports.emplace(*this, arguments, globals_).digest(true), will_run).value(); },
        [&] { return ports->describe() + (will_run ? "" : " only to prepare it"); });
    try {
      ports->read_variables();
      control::take_globals(analysed_.routine, *interpreter_, ports->values);
      last_call_ = ports->call_values();
      if (runtime->requires_parallel)
        runtime->channel->together([&] { require_parallel(*last_call_, ports->digest(false)); });
      if (will_run) {
        run(*ports);
      } else {
        prepare(*ports);
      }
    } catch (const std::bad_alloc&) {
      // One that the ranks have agreed on would be an Error by now.
      report_to_mpi(*this, "out of memory");
      throw as_error(std::current_exception());
    } catch (...) {
      throw as_error(std::current_exception());
    }
  }

  void bind(const std::string& name, const Argument& value) override {
    Given changed = globals_;
    enter(*this, name, value, true, changed);
    globals_ = std::move(changed);
  }

  void reset_globals() override {
    interpreter_->forget();
    interpreter_.emplace(analysed_, ranks_, settings.spreads);
  }

  [[nodiscard]] OneTimeWork one_time_work() const override {
    OneTimeWork work = ranks_.one_time_work();
    work.mapping += analysed_.seconds;
    return work;
  }

  [[nodiscard]] Explanation explanation() const override {
    Settings used = settings;
    if (runtime->context) {
      used.machine = runtime->context->machine;
      used.threads = runtime->context->threads;
      used.host = runtime->context->topology.memory;
    }
    return explain_routine(signature, last_call_, runtime->channel->size(), used);
  }

 private:
  void run(Ports& ports) {
    result = {};
    const bool has_backup = analysed_.facts.has_indices();
    ranks_.keeper.backup.begin(has_backup);
    control::Entry entry(analysed_.routine, *interpreter_, ports.values);
    entry.bind();
    const auto hand_back = [&] {
      entry.unbind();
      for (const std::shared_ptr<Planes>& planes : ports.arrays) ranks_.keeper.hand_back(*planes);
    };
    const auto finish = [&] {
      hand_back();
      ports.write_variables();
      // From now on the global itself holds the number, and the routine may change it.
      for (std::optional<Argument>& global : globals_) {
        if (global && Internals::kind(*global) <= Internals::ArgumentKind::real) global.reset();
      }
    };
    const auto with_warning = [](const std::exception& error) {
      return std::string(error.what()) + "\n  some arrays may have changed";
    };
    try {
      if (const std::optional<Scalar> value = entry.run()) result = Internals::result(*signature.result(), *value);
    } catch (const Refusal& refusal) {
      if (has_backup && dynamic_cast<const control::Stop*>(&refusal) == nullptr) {
        hand_back();
        ranks_.keeper.backup.restore();
        throw Refusal(std::string(refusal.what()) + "\n  the arrays that were passed are as they were");
      }
      finish();
      throw Refusal(with_warning(refusal));
    } catch (const Error& error) {
      finish();
      throw Error(error.kind(), with_warning(error));
    }
    finish();
  }

  /// The second rehearsal starts from the layouts that the first has left, as the call will.
  void prepare(Ports& ports) {
    ranks_.keeper.backup.begin(false);
    std::vector<ArrayState*> blank;
    for (const std::shared_ptr<Planes>& planes : ports.arrays) {
      if (planes->given->is_blank) blank.emplace_back(planes->given)->holds_nothing = true;
    }
    const auto end = [&] {
      ranks_.set_rehearsal(false);
      for (ArrayState* array : blank) {
        array->is_blank = true;
        array->holds_nothing = false;
      }
    };
    try {
      for (int turn = 0; turn < 2; ++turn) {
        ranks_.set_rehearsal(true);
        std::vector<control::PortValue> values = ports.values;
        rehearse(analysed_, ranks_, values, settings.spreads, {.passes = 2});
        for (const std::shared_ptr<Planes>& planes : ports.arrays) {
          PlaneKeeper::rewind(*planes);
          ranks_.keeper.hand_back(*planes);
        }
      }
    } catch (...) {
      end();
      throw;
    }
    end();
  }

  control::Analysed& analysed_;
  RegionRanks ranks_;
  std::optional<control::Interpreter> interpreter_;
  Given globals_;
  std::optional<CallValues> last_call_;
};

}  // namespace

std::shared_ptr<Callable> make_routine(std::shared_ptr<RuntimeState> runtime, Source source, Signature signature,
                                       Settings settings) {
  return std::make_shared<RoutineState>(std::move(runtime), std::move(source), std::move(signature),
                                        std::move(settings));
}

}  // namespace loopcast::detail
