#include "mapper/control/printf.hpp"

#include <fmt/format.h>

#include <cstdio>
#include <string_view>

namespace loopcast::control {
namespace {

/// `conversion` has been checked to take just one argument, of this type.
template <class Value>
std::string converted_by(const std::string& conversion, Value value) {
  constexpr int longest = 1 << 20;
  const int length = std::snprintf(nullptr, 0, conversion.c_str(), value);
  if (length < 0 || length > longest) throw BadAccess{fmt::format("cannot print by {}", conversion)};
  std::string text(length, ' ');
  std::snprintf(text.data(), text.size() + 1, conversion.c_str(), value);
  return text;
}

bool is_one_of(char letter, std::string_view letters) {
  return letters.find(letter) != std::string_view::npos;
}

}  // namespace

std::string string_at(Memory& memory, Pointer pointer) {
  std::string text;
  while (const std::int64_t letter = memory.load(pointer++, Type::i8, false).integer) text += static_cast<char>(letter);
  return text;
}

std::string formatted(Memory& memory, const std::string& format, std::span<const Printed> arguments) {
  std::string text;
  const auto next = [&](bool is_real, bool is_pointer) {
    if (arguments.empty() || is_floating(arguments[0].type) != is_real || arguments[0].is_pointer != is_pointer)
      throw BadAccess{"prints by a format that does not fit its arguments"};
    const Scalar value = arguments[0].value;
    arguments = arguments.subspan(1);
    return value;
  };
  for (const char* at = format.c_str(); *at != '\0'; ++at) {
    const bool has_percent = *at == '%';
    if (has_percent) ++at;
    if (!has_percent || *at == '%') {
      text += *at;
      continue;
    }
    std::string conversion = "%";
    for (; is_one_of(*at, "-+ #0123456789.*'"); ++at)
      conversion += *at == '*' ? std::to_string(next(false, false).integer) : std::string(1, *at);
    std::string length;
    for (; is_one_of(*at, "hlqjzt"); ++at) length += *at;
    if (is_one_of(*at, "diouxX") && !length.empty() && length[0] != 'h') {
      text += converted_by(conversion + "l" + *at, static_cast<long>(next(false, false).integer));
    } else if (is_one_of(*at, "diouxXc")) {
      text += converted_by(conversion + (*at == 'c' ? "" : length) + *at, static_cast<int>(next(false, false).integer));
    } else if (is_one_of(*at, "fFeEgGaA")) {
      text += converted_by(conversion + *at, next(true, false).real);
    } else if (*at == 's') {
      text += converted_by(conversion + 's', string_at(memory, next(false, true).integer).c_str());
    } else {
      throw BadAccess{"prints by a conversion that is not supported, such as %p or %n"};
    }
  }
  return text;
}

}  // namespace loopcast::control
