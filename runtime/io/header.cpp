#include "runtime/io/header.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <charconv>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <set>
#include <span>

#include "runtime/array/shape.hpp"
#include "support/refusal.hpp"

namespace loopcast::detail {
namespace {

constexpr std::string_view magic = "\x93NUMPY";
constexpr char native_order = std::endian::native == std::endian::little ? '<' : '>';
constexpr std::size_t longest_header = std::size_t{1} << 17;

/// As in "f8".
std::string code_of(Type type) {
  const char sign = is_signed_integer(type) ? 'i' : 'u';
  return fmt::format("{}{}", is_floating(type) ? 'f' : sign, size_of(type));
}

constexpr int deepest_struct = 16;
constexpr std::int64_t largest_struct = std::int64_t{1} << 20;

void add_member(Record& record, const std::string& name, const Record& member, std::int64_t count) {
  const bool is_plain = member.kind == Record::Kind::scalar;
  for (std::int64_t item = 0; item < (is_plain ? std::min<std::int64_t>(count, 1) : count); ++item) {
    for (Field field : member.fields) {
      field.name =
          is_plain ? name : fmt::format("{}{}.{}", name, count > 1 ? fmt::format("[{}]", item) : "", field.name);
      field.offset += record.bytes + (item * member.bytes);
      if (is_plain) field.count = count;
      record.fields.push_back(std::move(field));
    }
  }
  record.bytes += count * member.bytes;
}

std::string quoted_code(Type type, bool is_boolean) {
  return fmt::format("'{}{}'", size_of(type) == 1 ? '|' : native_order, is_boolean ? "b1" : code_of(type));
}

/// The list of members that these fields make, from `offset` on. Their names all begin with so many `known` letters.
std::string members_text(std::span<const Field> fields, std::size_t known, std::int64_t& offset, std::int64_t end) {
  std::vector<std::string> members;
  const auto pad_to = [&](std::int64_t next) {
    if (next > offset) members.push_back(fmt::format("('', '|V{}')", next - offset));
    offset = std::max(offset, next);
  };
  while (!fields.empty()) {
    const Field& field = fields[0];
    pad_to(field.offset);
    const std::size_t dot = field.name.find('.', known);
    std::string name = field.name.substr(known, dot - known);
    std::ranges::replace_if(
        name, [](char letter) { return letter < ' ' || letter > '~' || letter == '\'' || letter == '\\'; }, '_');
    std::size_t count = 1;
    std::string type =
        quoted_code(field.type, field.is_boolean) + (field.count > 1 ? fmt::format(", ({},)", field.count) : "");
    if (dot == std::string::npos) {
      offset += field.count * static_cast<std::int64_t>(size_of(field.type));
    } else {
      while (count < fields.size() && fields[count].name.starts_with(field.name.substr(0, dot + 1))) ++count;
      type = members_text(fields.first(count), dot + 1, offset, 0);
    }
    members.push_back(fmt::format("('{}', {})", name, type));
    fields = fields.subspan(count);
  }
  pad_to(end);
  return fmt::format("[{}]", fmt::join(members, ", "));
}

std::string type_text(const Record& record) {
  constexpr std::size_t longest = 60'000;  // for format 1
  if (record.kind == Record::Kind::complex) return fmt::format("'{}c{}'", native_order, record.bytes);
  std::int64_t offset = 0;
  const std::string members =
      record.fields.empty() || record.has_overlaps() ? "" : members_text(record.fields, 0, offset, record.bytes);
  return members.empty() || members.size() > longest ? fmt::format("'|V{}'", record.bytes) : members;
}

/// Reads the Python dictionary that describes the array: {'descr': '<f8', 'fortran_order': False, 'shape': (3, 4), }
class DictionaryReader {
 public:
  DictionaryReader(std::string_view text, const std::string& path) : rest_(text), path_(path) {}

  NpyHeader read() {
    NpyHeader header;
    std::set<std::string_view> keys;
    expect("{");
    read_items("}", [&] {
      const std::string_view key = read_string();
      expect(":");
      if (key == "descr") {
        read_type(header);
      } else if (key == "fortran_order") {
        header.is_fortran_order = accept("True");
        if (!header.is_fortran_order) expect("False");
      } else if (key == "shape") {
        expect("(");
        read_items(")", [&] { header.shape.push_back(read_extent()); });
      } else {
        damaged("one of 'descr', 'fortran_order' and 'shape'");
      }
      if (!keys.insert(key).second) damaged("each key once");
    });
    if (keys.size() != 3) damaged("all of 'descr', 'fortran_order' and 'shape'");
    return header;
  }

 private:
  [[noreturn]] void damaged(std::string_view expected) const {
    throw Refusal(fmt::format("{}: the .npy header is damaged: expected {}", path_, expected));
  }

  bool accept(std::string_view token) {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(" \t\r\n"), rest_.size()));
    if (!rest_.starts_with(token)) return false;
    rest_.remove_prefix(token.size());
    return true;
  }

  void expect(std::string_view token) {
    if (!accept(token)) damaged(token);
  }

  template <class ReadItem>
  void read_items(std::string_view closing, const ReadItem& read_item) {
    while (!accept(closing)) {
      read_item();
      if (!accept(",")) return expect(closing);
    }
  }

  std::string_view read_string() {
    const char* quote = accept("\"") ? "\"" : "'";
    if (*quote == '\'') expect(quote);
    const std::string_view text = rest_.substr(0, rest_.find(quote));
    rest_.remove_prefix(text.size());
    expect(quote);
    return text;
  }

  std::int64_t read_extent() {
    accept("");
    std::int64_t extent = 0;
    const auto [end, error] = std::from_chars(rest_.data(), rest_.data() + rest_.size(), extent);
    if (error != std::errc{} || extent < 0) damaged("an extent");
    rest_.remove_prefix(end - rest_.data());
    accept("L");  // as Python 2 wrote its long integers
    return extent;
  }

  /// One of NumPy's codes, such as '<f8'. That of plain bytes gives a struct without fields.
  Record read_code(bool& is_byte_swapped) {
    const std::string_view whole = read_string();
    std::string_view code = whole;
    if (code.find_first_of("<>|=") == 0) code.remove_prefix(1);
    is_byte_swapped |= whole.starts_with(native_order == '<' ? '>' : '<');
    if (code == "c8" || code == "c16") return Record::complex_of(code == "c8" ? Type::f32 : Type::f64);
    if (code == "b1") return {Record::Kind::scalar, 1, 1, {{.type = Type::u8, .is_boolean = true}}};
    for (int number = 0; number <= static_cast<int>(Type::f64); ++number) {
      if (code == code_of(static_cast<Type>(number))) return Record::of(static_cast<Type>(number));
    }
    if (int bytes = 0;
        code.starts_with('V') &&
        std::from_chars(code.data() + 1, code.data() + code.size(), bytes).ptr == code.data() + code.size() &&
        bytes > 0)
      return {Record::Kind::structure, bytes};
    std::string what = fmt::format("elements of type '{}'", whole.substr(0, 20));
    std::ranges::replace_if(what, [](char letter) { return letter < ' ' || letter > '~'; }, '?');
    if (code.starts_with('O')) what = "Python objects";
    if (code == "f2") what = "float16";
    throw Refusal(fmt::format("{}: the file holds {}\n  save it as integers, float32 or float64", path_, what));
  }

  /// A code, or a list of members, as in [('id', '<i4'), ('', '|V4'), ('at', '<f8', (3,))].
  Record read_record(bool& is_byte_swapped, int depth) {
    if (!accept("[")) return read_code(is_byte_swapped);
    if (depth == deepest_struct) damaged("fewer levels of structs");
    Record record{Record::Kind::structure};
    read_items("]", [&] {
      expect("(");
      const std::string name(read_string());
      expect(",");
      const Record member = read_record(is_byte_swapped, depth + 1);
      std::int64_t count = 1;
      if (accept(",") && accept("("))
        read_items(")", [&] { count = std::min(count * std::min(read_extent(), largest_struct), largest_struct); });
      expect(")");
      if (record.bytes + (count * member.bytes) >= largest_struct) damaged("a smaller struct");
      add_member(record, name, member, count);
    });
    if (record.bytes == 0) damaged("a member");
    return record;
  }

  void read_type(NpyHeader& header) {
    header.record = read_record(header.is_byte_swapped, 0);
    header.type = header.record.word();
    if (header.is_byte_swapped && header.record.kind == Record::Kind::structure)
      throw Refusal(
          fmt::format("{}: the file holds structs in another byte order\n  save them in this machine's", path_));
  }

  std::string_view rest_;
  const std::string& path_;
};

}  // namespace

NpyHeader parse_npy_header(std::string_view bytes, const std::string& path) {
  if (bytes.starts_with("PK")) {
    throw Refusal(fmt::format("{}: this is a .npz archive\n  unzip it, or save the array with numpy.save", path));
  }
  if (!bytes.starts_with(magic)) throw Refusal(fmt::format("{}: this is not a .npy file", path));
  const auto byte_at = [&](std::size_t offset) -> std::size_t {
    if (offset >= bytes.size()) throw Refusal(fmt::format("{}: the .npy header is cut off or too long", path));
    return static_cast<unsigned char>(bytes[offset]);
  };
  const std::size_t version = byte_at(magic.size());
  if (version < 1 || version > 3) {
    throw Refusal(fmt::format("{}: the file has .npy format {}, and only 1 to 3 are known", path, version));
  }
  const std::size_t length_start = magic.size() + 2;
  const std::size_t start = length_start + (version == 1 ? 2 : 4);
  std::size_t length = 0;
  for (std::size_t offset = start; offset-- > length_start;) length = (length << 8) | byte_at(offset);
  byte_at(start + length - 1);
  NpyHeader header = DictionaryReader(bytes.substr(start, length), path).read();
  header.data_offset = static_cast<std::int64_t>(start + length);
  try {
    if (!header.shape.empty()) check_shape(header.shape);
  } catch (const Refusal& refusal) {
    throw Refusal(fmt::format("{}: {}", path, refusal.what()));
  }
  return header;
}

NpyHeader read_npy_header(const std::string& path) {
  std::error_code error;
  const auto size = static_cast<std::int64_t>(std::filesystem::file_size(path, error));
  if (error == std::errc::not_supported) throw Refusal(fmt::format("{}: cannot read it: not a regular file", path));
  if (error) throw Refusal(fmt::format("{}: cannot read it: {}", path, error.message()));
  std::ifstream file(path, std::ios::binary);
  std::string bytes(std::min<std::size_t>(size, longest_header), '\0');
  if (!file || !file.read(bytes.data(), std::ssize(bytes))) {
    throw Refusal(fmt::format("{}: cannot read it: {}", path, std::strerror(errno)));
  }
  NpyHeader header = parse_npy_header(bytes, path);
  const std::int64_t needed =
      std::min(volume(box_of(header.shape)), INT64_MAX / header.record.bytes) * header.record.bytes;
  if (size - header.data_offset < needed) {
    throw Refusal(fmt::format("{}: the file is cut off: it has {} bytes of data, and {}{} takes {}", path,
                              size - header.data_offset, describe(header.record), bracketed(header.shape), needed));
  }
  return header;
}

std::string format_npy_header(Type type, const std::vector<std::int64_t>& shape, bool is_boolean,
                              const std::optional<Record>& record) {
  std::string text = fmt::format("{{'descr': {}, 'fortran_order': False, 'shape': ({}{}), }}",
                                 record ? type_text(*record) : quoted_code(type, is_boolean), fmt::join(shape, ", "),
                                 shape.size() == 1 ? "," : "");
  // Spaces and a line break bring the elements to a multiple of 64 bytes.
  const std::size_t prefix = magic.size() + 4;
  text.append(63 - ((prefix + text.size()) % 64), ' ').push_back('\n');
  const std::string version_and_length{1, 0, static_cast<char>(text.size() & 255), static_cast<char>(text.size() >> 8)};
  return std::string(magic) + version_and_length + text;
}

}  // namespace loopcast::detail
