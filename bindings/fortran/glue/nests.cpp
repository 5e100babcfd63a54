// Runtimes, nests, and the arguments of calls.

#include <algorithm>
#include <array>
#include <cstring>
#include <list>
#include <map>
#include <span>

#include "bindings/fortran/glue/descriptors.hpp"

namespace loopcast::fortran {
namespace {

struct Members;

/// One argument, with what it refers to. A scalar may be a literal in read-only memory, so the call gets a copy.
class Value {
 public:
  /// If it `is_shared`, the call gets a scalar itself.
  Value(Given given, const std::string& name, bool is_shared = false);
  Value(const Value&) = delete;
  Value& operator=(const Value&) = delete;

  /// Fortran has no unsigned integers, so an array takes the sign that the nest has declared.
  loopcast_argument argument(std::span<const loopcast_parameter> parameters, const std::string& name);
  /// Stores a scalar's copy. The scalar must have its type.
  void copy_to(Given given) const;
  /// Adds the members that its argument refers to.
  void list_members(std::vector<std::shared_ptr<Value>>& all) const;
  /// The library then takes the number, and keeps no address.
  void freeze() { memory_.is_constant = 1; }
  [[nodiscard]] bool is_scalar() const { return !copy_.empty(); }
  [[nodiscard]] bool has_changed() const { return copy_ != original_; }

 private:
  Marked object_{};
  std::shared_ptr<loopcast_array> array_;
  loopcast_memory memory_{};
  std::vector<std::int64_t> copy_;
  std::vector<std::int64_t> original_;
  std::vector<loopcast_member> list_;
};

struct Members {
  std::map<std::string, std::shared_ptr<Value>> values;
};

struct Nest {
  Runtime runtime;
  std::unique_ptr<loopcast_nest, void (*)(loopcast_nest*)> handle;
  std::span<const char* const> names{};
  std::span<const loopcast_parameter> parameters{};
  std::map<std::string, std::vector<std::shared_ptr<Value>>> bound{};  ///< what the globals refer to
};

Value::Value(Given given, const std::string& name, bool is_shared) try {
  if (const Marked* object = marked(given)) {
    object_ = *object;
    if (object_.mark == Marked::array) array_ = made(static_cast<Array*>(object_.object), "array").handle;
    return;
  }
  memory_ = memory_of(given);
  if (given->rank > 0 || is_shared) return;
  copy_.resize((given->elem_len / sizeof copy_[0]) + 1);
  memory_.data = std::memcpy(copy_.data(), given->base_addr, given->elem_len);
  original_ = copy_;
} catch (const std::exception& error) {
  refuse("'" + name + "' cannot be passed: " + error.what());
}

loopcast_argument Value::argument(std::span<const loopcast_parameter> parameters, const std::string& name) {
  if (object_.mark == Marked::array) return loopcast_pass_array(array_.get());
  if (object_.mark == Marked::members) {
    if (object_.object == nullptr) return loopcast_pass_members(0, nullptr);
    if (std::ranges::count(name, '.') > 16) refuse("'" + name + "' holds itself");
    std::vector<loopcast_member> list;
    for (auto& [member, value] : static_cast<Members*>(object_.object)->values)
      list.push_back({member.c_str(), value->argument(parameters, name + "." + member)});
    list_.resize(list.size());
    std::ranges::copy(list, list_.begin());
    return loopcast_pass_members(static_cast<int>(list_.size()), list_.data());
  }
  const auto parameter = std::ranges::find(parameters, name, &loopcast_parameter::name);
  if (parameter != parameters.end() && parameter->dimensions > 0 && memory_.type < LOOPCAST_FLOAT &&
      parameter->type / 2 == memory_.type / 2)
    memory_.type = parameter->type;
  return loopcast_pass_memory(&memory_);
}

void Value::list_members(std::vector<std::shared_ptr<Value>>& all) const {
  if (object_.mark != Marked::members || object_.object == nullptr) return;
  for (const auto& member : static_cast<Members*>(object_.object)->values) {
    all.push_back(member.second);
    member.second->list_members(all);
  }
}

void Value::copy_to(Given given) const {
  const loopcast_type type = type_of(given);
  const bool is_alike = type == memory_.type || (type < LOOPCAST_FLOAT && type / 2 == memory_.type / 2);
  if (!is_scalar() || given->rank != 0 || !is_alike) refuse("the member is no scalar of this type and kind");
  std::memcpy(given->base_addr, copy_.data(), given->elem_len);
}

/// From the module's `c_list`. It ends with null.
std::vector<const char*> list_of(const char* strings) {
  std::vector<const char*> list;
  for (; *strings != 0; strings += std::strlen(strings) + 1) list.push_back(strings);
  list.push_back(nullptr);
  return list;
}

void perform(Nest& nest, bool runs, std::span<const Given> given) {
  while (!given.empty() && given.back() == nullptr) given = given.first(given.size() - 1);
  std::list<Value> values;
  std::vector<loopcast_argument> arguments;
  for (std::size_t at = 0; at < given.size(); ++at) {
    const std::string name = at < nest.names.size() ? nest.names[at] : "argument " + std::to_string(at + 1);
    if (given[at] == nullptr) refuse("'" + name + "' is absent, not allocated or not associated");
    const auto is_same_scalar = [&](Given other) {
      return given[at]->rank == 0 && other->rank == 0 && other->base_addr == given[at]->base_addr &&
             other->type == given[at]->type && marked(other) == nullptr;
    };
    const auto earlier = std::ranges::find_if(given.first(at), is_same_scalar) - given.begin();
    values.emplace_back(given[at], name);
    arguments.push_back(std::next(values.begin(), earlier)->argument(nest.parameters, name));
  }
  check((runs ? loopcast_call : loopcast_prepare)(nest.handle.get(), static_cast<int>(arguments.size()),
                                                  arguments.data()));
  for (std::size_t at = 0; const Value& value : values) {
    if (value.has_changed()) value.copy_to(given[at]);
    ++at;
  }
}

}  // namespace

// The module declares these.
extern "C" {

int loopcast_fortran_make_runtime(Given communicator, const char* settings, Runtime** runtime, int* rank, int* size) {
  return status_of(nullptr, [&] {
    // That of mpi_f08 is a type whose only member is that of mpi.
    if (communicator->rank != 0 || communicator->elem_len != sizeof(MPI_Fint) || communicator->type == CFI_type_float)
      refuse("the communicator must be one of the module mpi or mpi_f08");
    loopcast_options* made_options = nullptr;
    check(loopcast_options_create(&made_options));
    const std::unique_ptr<loopcast_options, void (*)(loopcast_options*)> options(made_options, loopcast_options_free);
    for (const char* each : list_of(settings)) {
      if (each == nullptr) break;
      const std::string setting = each;
      const std::size_t sign = setting.find('=');
      if (sign == std::string::npos) refuse("an option is written NAME=VALUE, not '" + setting + "'");
      check(loopcast_options_set(options.get(), setting.substr(0, sign).c_str(), setting.c_str() + sign + 1));
    }
    loopcast_runtime* handle = nullptr;
    check(loopcast_runtime_create_fortran(*static_cast<const MPI_Fint*>(communicator->base_addr), options.get(),
                                          &handle));
    *runtime = new Runtime(handle, loopcast_runtime_free);
    check(loopcast_runtime_describe(handle, rank, size));
  });
}

int loopcast_fortran_runtime_text(Runtime* runtime, int is_profile) {
  return status_of(nullptr, [&] {
    const char* found = nullptr;
    check((is_profile != 0 ? loopcast_runtime_profile : loopcast_runtime_decisions)(made(runtime, "runtime").get(),
                                                                                    &found));
    text() = found;
  });
}

void loopcast_fortran_free_runtime(Runtime* runtime) {
  delete runtime;
}

int loopcast_fortran_add_nest(Runtime* runtime, int is_file, const char* source, const char* function,
                              const char* include_folders, const char* macros, Nest** nest) {
  return status_of(nullptr, [&] {
    const std::array lists{list_of(include_folders), list_of(macros)};
    const loopcast_source_options options{function, lists[0].data(), lists[1].data()};
    loopcast_nest* handle = nullptr;
    check((is_file != 0 ? loopcast_add_nest_file : loopcast_add_nest)(made(runtime, "runtime").get(), source, &options,
                                                                      &handle));
    *nest = new Nest{*runtime, {handle, loopcast_nest_free}};
    int count = 0;
    const char* const* names = nullptr;
    check(loopcast_nest_argument_names(handle, &count, &names));
    (*nest)->names = std::span(names, count);
    const loopcast_parameter* parameters = nullptr;
    check(loopcast_nest_describe(handle, nullptr, &count, &parameters));
    (*nest)->parameters = std::span(parameters, count);
  });
}

int loopcast_fortran_perform(Nest* nest, int runs, Given a1, Given a2, Given a3, Given a4, Given a5, Given a6, Given a7,
                             Given a8, Given a9, Given a10, Given a11, Given a12, Given a13, Given a14, Given a15,
                             Given a16, Given a17, Given a18, Given a19, Given a20, Given a21, Given a22, Given a23,
                             Given a24, Given a25, Given a26, Given a27, Given a28, Given a29, Given a30) {
  const std::array all{a1,  a2,  a3,  a4,  a5,  a6,  a7,  a8,  a9,  a10, a11, a12, a13, a14, a15,
                       a16, a17, a18, a19, a20, a21, a22, a23, a24, a25, a26, a27, a28, a29, a30};
  return status_of(nest != nullptr ? nest->runtime.get() : nullptr,
                   [&] { perform(made(nest, "nest"), runs != 0, all); });
}

int loopcast_fortran_bind(Nest* nest, const char* name, Given given, int is_shared) {
  return status_of(nullptr, [&] {
    const std::string global = name;
    const auto value = std::make_shared<Value>(given, global, is_shared != 0);
    const std::span<const loopcast_parameter> parameters = made(nest, "nest").parameters;
    const auto parameter = std::ranges::find(parameters, global, &loopcast_parameter::name);
    if (value->is_scalar() && parameter != parameters.end() && parameter->dimensions == 0) value->freeze();
    check(loopcast_bind(nest->handle.get(), name, value->argument(parameters, global)));
    // A struct may leave out members that an earlier one has given.
    std::vector<std::shared_ptr<Value>>& kept = nest->bound[global];
    if (marked(given) == nullptr || marked(given)->mark != Marked::members) kept.clear();
    kept.push_back(value);
    value->list_members(kept);
  });
}

int loopcast_fortran_result(Nest* nest, Given value) {
  return status_of(nullptr, [&] {
    if (value->rank != 0) refuse("the result is a scalar");
    check(loopcast_nest_result(made(nest, "nest").handle.get(), type_of(value), value->base_addr));
  });
}

int loopcast_fortran_statistics(Nest* nest, loopcast_statistics* statistics) {
  return status_of(nullptr, [&] { check(loopcast_nest_statistics(made(nest, "nest").handle.get(), statistics)); });
}

int loopcast_fortran_explain(Nest* nest, const char* format) {
  return status_of(nullptr, [&] {
    constexpr std::array names{"text", "json", "html"};
    const std::string wanted = *format != 0 ? format : names[0];
    const auto found = std::ranges::find(names, wanted) - names.begin();
    if (found == std::ssize(names)) refuse("the format is text, json or html, not '" + wanted + "'");
    const char* account = nullptr;
    check(loopcast_nest_explain(made(nest, "nest").handle.get(), static_cast<loopcast_format>(found), &account));
    text() = account;
  });
}

void loopcast_fortran_free_nest(Nest* nest) {
  delete nest;
}

int loopcast_fortran_set_member(Marked* members, const char* name, Given given) {
  return status_of(nullptr, [&] {
    if (members->object == nullptr) members->object = new Members;
    static_cast<Members*>(members->object)->values.insert_or_assign(name, std::make_shared<Value>(given, name));
  });
}

int loopcast_fortran_get_member(const Marked* members, const char* name, Given given) {
  return status_of(nullptr, [&] {
    const auto& values = made(static_cast<Members*>(members->object), "struct").values;
    const auto found = values.find(name);
    if (found == values.end()) refuse("the struct has no member '" + std::string(name) + "'");
    found->second->copy_to(given);
  });
}

void loopcast_fortran_free_members(Marked* members) {
  delete static_cast<Members*>(std::exchange(members->object, nullptr));
}
}

}  // namespace loopcast::fortran
