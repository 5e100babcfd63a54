#pragma once

// The policy by which priced candidates are put in order: by time, tempered by memory, risk and the user's wishes.

#include "mapper/candidates/choice.hpp"

namespace loopcast {

constexpr double mebibyte = 1 << 20;
/// A new plan costs a check and a compilation, so it must be predicted to take less than this share of the time.
constexpr double incumbents_margin = 0.8;
/// A plan that holds little more than its share of the data may take so many times as long as one that holds more.
constexpr double price_of_thrift = 1.5;

/// The bytes of a program's temporaries, or else of its arguments.
double bytes_of(const Program& program, const WorkEstimate& workload, bool temporaries);

bool is_under_cap(const Candidate& candidate, const Settings& settings);

/// Among the candidates that have room, under the cap or on their hosts; infinite if none has.
double least_seconds(const Choice& choice, const Settings& settings);

/// Refuses settings that ask for a candidate beyond the `count` that a nest has.
void require_candidate(const Settings& settings, std::ptrdiff_t count, const std::string& nest);

/// The numbers of the candidates that the settings allow, the best first. `incumbent` may be null.
std::vector<int> ranked(const Choice& choice, const Settings& settings, const Plan* incumbent);

/// Those of `numbers` that measurement may put in the winner's place, and the winner, the fastest first.
std::vector<Alternative> alternatives_among(std::vector<int> numbers, const Choice& choice, const Settings& settings);

/// Whether some alternative might beat the winner, since it would move less.
bool is_challenged(const Choice& choice);

/// For `Choice::ideal_share`, once the winner and its alternatives are known.
double ideal_share(const Choice& choice);

}  // namespace loopcast
