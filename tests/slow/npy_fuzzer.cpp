// libFuzzer's entry to the parser of .npy headers. Any bytes are refused by the file's name, or give a header that
// lies within them and means the same once it is written again.

#include <cstdlib>

#include "runtime/io/header.hpp"
#include "support/refusal.hpp"

// NOLINTNEXTLINE(readability-identifier-naming)
extern "C" int LLVMFuzzerTestOneInput(const char* bytes, std::size_t size) {
  using namespace loopcast::detail;
  NpyHeader header;
  try {
    header = parse_npy_header({bytes, size}, "file");
  } catch (const loopcast::Refusal& refusal) {
    if (!std::string_view(refusal.what()).starts_with("file: ")) std::abort();
    return 0;
  }
  const NpyHeader again = parse_npy_header(format_npy_header(header.type, header.shape), "file");
  if (static_cast<std::size_t>(header.data_offset) > size || again.type != header.type || again.shape != header.shape)
    std::abort();
  return 0;
}
