// Errors, MPI and runtimes.

#include <map>
#include <optional>
#include <string>
#include <tuple>

#include "bindings/python/core/handles.hpp"

namespace loopcast::python {

void check(loopcast_status status) {
  if (status == LOOPCAST_OK) return;
  const std::string message = loopcast_last_error();
  const py::object kind =
      py::module_::import("loopcast._errors").attr(status == LOOPCAST_BAD_INPUT ? "BadInput" : "Failure");
  // It may quote a source in any encoding.
  PyErr_SetObject(kind.ptr(), py::bytes(message).attr("decode")("utf-8", "replace").ptr());
  throw py::error_already_set();
}

namespace {

/// Whether it had to.
bool start_mpi() {
  check(loopcast_require_one_mpi());
  int is_started = 0;
  MPI_Initialized(&is_started);
  if (is_started != 0) return false;
  int level = 0;
  MPI_Init_thread(nullptr, nullptr, MPI_THREAD_SERIALIZED, &level);
  return true;
}

void end_mpi() {
  int has_ended = 0;
  MPI_Finalized(&has_ended);
  if (has_ended == 0) MPI_Finalize();
}

std::shared_ptr<Runtime> make_runtime(std::optional<MPI_Fint> communicator,
                                      const std::map<std::string, std::string>& settings) {
  Owner<loopcast_options, loopcast_options_free> options;
  check(loopcast_options_create(&options.handle));
  for (const auto& [name, value] : settings) check(loopcast_options_set(options.handle, name.c_str(), value.c_str()));
  auto runtime = std::make_shared<Runtime>();
  if (communicator) {
    collective(loopcast_runtime_create_fortran, *communicator, options.handle, &runtime->handle);
  } else {
    collective(loopcast_runtime_create, MPI_COMM_WORLD, options.handle, &runtime->handle);
  }
  return runtime;
}

void define_runtimes(py::module_& module) {
  module.def("start_mpi", start_mpi).def("end_mpi", end_mpi);
  py::class_<Runtime, std::shared_ptr<Runtime>>(module, "Runtime")
      .def(py::init(&make_runtime))
      .def("rank_and_size",
           [](const Runtime& runtime) {
             std::pair<int, int> both;
             check(loopcast_runtime_describe(runtime.handle, &both.first, &both.second));
             return both;
           })
      .def("decisions",
           [](Runtime& runtime) {
             int count = 0;
             const loopcast_decision* list = nullptr;
             check(loopcast_runtime_decision_list(runtime.handle, &count, &list));
             std::vector<std::tuple<std::string, std::string, std::string>> all;
             for (int at = 0; at < count; ++at) all.emplace_back(list[at].subject, list[at].action, list[at].reason);
             return all;
           })
      .def("profile",
           [](Runtime& runtime) {
             const char* text = nullptr;
             collective(loopcast_runtime_profile, runtime.handle, &text);
             return std::string(text);
           })
      .def("refuse", [](const Runtime& runtime, const std::string& cause) {
        collective(loopcast_runtime_refuse, runtime.handle, cause.c_str());
      });
}

}  // namespace
}  // namespace loopcast::python

PYBIND11_MODULE(_core, module) {
  loopcast::python::define_runtimes(module);
  loopcast::python::define_arrays(module);
  loopcast::python::define_nests(module);
}
