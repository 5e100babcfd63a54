#pragma once

// How to call a nest that an ordinary C compiler has built, whatever its signature.

#include <cstddef>
#include <functional>
#include <string>
#include <vector>

#include "mapper/frontend/frontend.hpp"

namespace loopcast {

/// Both lists go by position in the nest's signature, and entries of the other kind are ignored.
using NestEntry = void (*)(const Scalar* arguments, void* const* arrays);

constexpr const char* entry_name = "__loopcast_entry";

/// C text of a `NestEntry` of that name. It goes at the end of the nest's own file, so it can call a static function.
std::string entry_text(const ParsedNest& nest);

/// Whole row-major arrays, by position in the signature.
using Arrays = std::vector<std::vector<std::byte>>;

std::vector<void*> addresses_of(Arrays& arrays);

/// Runs `work` on a thread whose stack may grow to half the machine's memory. Only the pages used are paid for.
/// On such a thread it is a plain call.
void run_on_large_stack(const std::function<void()>& work);

}  // namespace loopcast
