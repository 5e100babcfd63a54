// Nests and their calls.

#include <algorithm>
#include <map>
#include <span>
#include <stdexcept>
#include <tuple>

#include "bindings/python/core/arguments.hpp"

namespace loopcast::python {
namespace {

using Strings = std::vector<std::string>;

std::vector<const char*> list_of(const Strings& strings) {
  std::vector<const char*> list;
  for (const std::string& each : strings) list.push_back(each.c_str());
  list.push_back(nullptr);
  return list;
}

class Nest : public Owner<loopcast_nest, loopcast_nest_free> {
 public:
  Nest(std::shared_ptr<Runtime> runtime, bool is_file, const std::string& source, const std::string& function,
       const Strings& include_folders, const Strings& macros)
      : runtime_(std::move(runtime)) {
    const std::vector<const char*> folders = list_of(include_folders);
    const std::vector<const char*> definitions = list_of(macros);
    const loopcast_source_options options{function.c_str(), folders.data(), definitions.data()};
    collective(is_file ? loopcast_add_nest_file : loopcast_add_nest, runtime_->handle, source.c_str(), &options,
               &handle);
    int count = 0;
    const char* const* names = nullptr;
    check(loopcast_nest_argument_names(handle, &count, &names));
    names_ = {names, static_cast<std::size_t>(count)};
    check(loopcast_nest_describe(handle, &name, nullptr, nullptr));
  }

  py::object perform(const py::tuple& by_position, const py::dict& by_name, bool runs) {
    Arguments holder;
    std::vector<loopcast_argument> list;
    try {
      list = arguments_from(by_position, by_name, holder);
    } catch (const std::exception& error) {
      const std::string cause = std::string("in the call of ") + name + ", " + error.what();
      collective(loopcast_runtime_refuse, runtime_->handle, cause.c_str());
    }
    collective(runs ? loopcast_call : loopcast_prepare, handle, static_cast<int>(list.size()), list.data());
    return runs ? result() : py::none();
  }

  /// The package binds a struct member by member, so each value replaces just one.
  void bind(const std::string& global, py::handle value) {
    auto holder = std::make_unique<Arguments>();
    check(loopcast_bind(handle, global.c_str(), holder->from(value, global.c_str())));
    globals_[global] = std::move(holder);
  }

  [[nodiscard]] Strings argument_names() const { return {names_.begin(), names_.end()}; }

  const char* name = nullptr;

 private:
  std::vector<loopcast_argument> arguments_from(const py::tuple& by_position, const py::dict& by_name,
                                                Arguments& holder) const {
    if (by_position.size() > names_.size()) {
      throw std::invalid_argument(std::to_string(by_position.size()) + " arguments are passed, but it takes " +
                                  std::to_string(names_.size()));
    }
    std::vector<py::handle> objects(by_position.begin(), by_position.end());
    objects.resize(names_.size());
    for (const auto& [key, value] : by_name) {
      const auto keyword = key.cast<std::string>();
      const auto found = std::ranges::find(names_, keyword);
      if (found == names_.end()) {
        throw std::invalid_argument("there is no parameter '" + keyword + "'\n  the parameters are: " +
                                    py::str(", ").attr("join")(argument_names()).cast<std::string>());
      }
      if (std::exchange(objects[found - names_.begin()], value))
        throw std::invalid_argument("'" + keyword + "' is given twice");
    }
    std::vector<loopcast_argument> list;
    list.reserve(objects.size());
    for (std::size_t at = 0; at < objects.size(); ++at) {
      if (!objects[at]) throw std::invalid_argument("'" + std::string(names_[at]) + "' is missing");
      list.push_back(holder.from(objects[at], names_[at]));
    }
    return list;
  }

  template <class Number>
  [[nodiscard]] py::object result_as(loopcast_type type) const {
    Number value{};
    check(loopcast_nest_result(handle, type, &value));
    return py::cast(value);
  }

  [[nodiscard]] py::object result() const {
    int has_result = 0;
    loopcast_type type = LOOPCAST_DOUBLE;
    check(loopcast_nest_result_type(handle, &has_result, &type));
    if (has_result == 0) return py::none();
    if (type >= LOOPCAST_FLOAT) return result_as<double>(LOOPCAST_DOUBLE);
    return type == LOOPCAST_UINT64 ? result_as<std::uint64_t>(type) : result_as<std::int64_t>(LOOPCAST_INT64);
  }

  std::shared_ptr<Runtime> runtime_;
  std::span<const char* const> names_;
  std::map<std::string, std::unique_ptr<Arguments>> globals_;
};

}  // namespace

void define_nests(py::module_& module) {
  py::class_<Nest>(module, "Nest")
      .def(py::init<std::shared_ptr<Runtime>, bool, std::string, std::string, Strings, Strings>())
      .def("perform", &Nest::perform)
      .def("bind", &Nest::bind)
      .def("name", [](const Nest& nest) { return nest.name; })
      .def("argument_names", &Nest::argument_names)
      .def("parameters",
           [](const Nest& nest) {
             int count = 0;
             const loopcast_parameter* list = nullptr;
             check(loopcast_nest_describe(nest.handle, nullptr, &count, &list));
             std::vector<std::tuple<std::string, int, int, bool>> all;
             for (const loopcast_parameter& each : std::span(list, count))
               all.emplace_back(each.name, each.type, each.dimensions, each.is_written != 0);
             return all;
           })
      .def("statistics",
           [](const Nest& nest) {
             loopcast_statistics all{};
             check(loopcast_nest_statistics(nest.handle, &all));
             return std::tuple(all.parse_seconds, all.map_seconds, all.compile_seconds, all.bytes_sent,
                               all.bytes_received, all.messages_sent, all.peak_bytes);
           })
      .def("explain", [](Nest& nest, int format) {
        const char* text = nullptr;
        collective(loopcast_nest_explain, nest.handle, static_cast<loopcast_format>(format), &text);
        return py::bytes(text).attr("decode")("utf-8", "replace");
      });
}

}  // namespace loopcast::python
