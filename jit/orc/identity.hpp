#pragma once

// Names that tell apart things that must never be taken for each other.

#include <string>
#include <string_view>

namespace loopcast {

/// 128 bits of BLAKE3, in hexadecimal.
std::string fingerprint(std::string_view bytes);

/// A fingerprint of all in this process that shapes its machine code: the processor's features and caches, the C
/// library, and the builds of loopcast, isl and LLVM.
const std::string& code_kind();

}  // namespace loopcast
