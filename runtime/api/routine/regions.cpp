#include "runtime/api/routine/regions.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <deque>

#include "mapper/control/interpreter.hpp"
#include "runtime/api/internals.hpp"

namespace loopcast::detail {
namespace {

constexpr int most_idle_regions = 500;

}  // namespace

Scalar RegionRanks::read(control::Object& object, Type type, std::int64_t index) {
  std::uint64_t word = 0;
  read_word(PlaneKeeper::stored(keeper.plane_of(object, type)), index, &word);
  return load_scalar(type, &word);
}

void RegionRanks::write(control::Object& object, Type type, std::int64_t index, const Scalar& value) {
  std::uint64_t word = 0;
  store_scalar(type, value, &word);
  write_word(PlaneKeeper::stored(keeper.use({&object, type, {}, true})), index, &word);
}

NestState& RegionRanks::region_of(control::NestKernel& kernel) {
  if (!kernel.compiled) {
    Settings settings = routine_.settings;
    std::erase_if(settings.array_weights,
                  [&](const auto& weight) { return std::ranges::count(kernel.text.names, weight.first) == 0; });
    const auto region =
        std::make_shared<NestState>(routine_.runtime, kernel.source, *kernel.parsed, std::move(settings));
    region->number = ++routine_.runtime->objects;
    region->is_region = true;
    kernel.compiled = regions_.emplace_back(region);
  }
  return *static_cast<NestState*>(kernel.compiled.get());
}

void RegionRanks::run(const control::NestCall& call, std::span<Scalar> results) {
  NestState& region = region_of(*call.kernel);
  const std::vector<Parameter>& parameters = region.parsed.parameters();
  std::vector<Argument> arguments;
  for (const Scalar& scalar : call.scalars) arguments.push_back(argument_of(parameters[arguments.size()].type, scalar));
  std::deque<Disguise> disguises;
  for (const control::Operand& operand : call.arrays) {
    ArrayState& array = *keeper.use(operand).array;
    disguises.emplace_back(array, operand);
    arguments.push_back(Internals::argument(array));
  }
  // A plan is replayed while its arguments keep their addresses.
  region.outputs.assign(results.size(), 0);
  const std::size_t first_output = arguments.size();
  for (std::uint64_t& word : region.outputs) arguments.push_back(variable_of(parameters[arguments.size()].type, &word));

  const double planned = region.planning_seconds;
  region.perform(arguments, !keeper.is_rehearsal);
  for (std::size_t at = 0; at < results.size(); ++at)
    results[at] = load_scalar(parameters[first_output + at].type, &region.outputs[at]);
  if (!keeper.is_rehearsal) return;
  for (const control::Operand& operand : call.arrays) PlaneKeeper::note_rehearsed(keeper.use(operand), operand);
  note_rehearsed(region.planning_seconds != planned);
}

void RegionRanks::run(const control::OpaqueCall& call, std::span<Scalar> results) {
  const bool was_new = !call.kernel->compiled;
  opaque_.run(call, results);
  if (!keeper.is_rehearsal) return;
  for (const control::OpaqueCall::Array& array : call.arrays) {
    if (array.operand.object != nullptr) PlaneKeeper::note_rehearsed(keeper.use(array.operand), array.operand);
  }
  note_rehearsed(was_new);
}

void RegionRanks::note_rehearsed(bool was_new) {
  idle_regions_ = was_new ? 0 : idle_regions_ + 1;
  if (idle_regions_ > most_idle_regions) throw control::TooLong{};
}

void RegionRanks::set_rehearsal(bool is_on) {
  keeper.is_rehearsal = is_on;
  idle_regions_ = 0;
}

void RegionRanks::print(int stream, const std::string& text) {
  if (routine_.runtime->channel->rank() != 0) return;
  std::FILE* file = stream == 1 ? stdout : stderr;
  std::fwrite(text.data(), 1, text.size(), file);
  std::fflush(file);
}

void RegionRanks::note_serial(const control::Trail& trail, std::int64_t turns, const std::string& cause) {
  if (keeper.is_rehearsal || !noted_loops_.insert(trail.back()).second) return;
  routine_.runtime->journal.note(
      {routine_.signature.name(),
       fmt::format("interprets {} iterations of the loop at line {} on every rank", turns, trail.back()->place.line),
       cause});
}

OneTimeWork RegionRanks::one_time_work() const {
  OneTimeWork total{0, opaque_.compile_seconds};
  for (const std::shared_ptr<NestState>& region : regions_) {
    const OneTimeWork own = region->one_time_work();
    total = {total.mapping + own.mapping, total.compiling + own.compiling};
  }
  return total;
}

}  // namespace loopcast::detail
