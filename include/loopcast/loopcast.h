#pragma once

/* The C interface of loopcast. It mirrors the C++ one in loopcast.hpp, whose comments hold the details.
 *
 * A function that can fail returns a status, and leaves its results unset if it does. A collective one must be called
 * by all ranks of the runtime, and gives them the same status and message. Handles may be freed in any order, even
 * after MPI_Finalize, and freeing NULL does nothing. A list of extents or indices has one for each dimension. */

#include <mpi.h>
#include <stddef.h>
#include <stdint.h>

#include "loopcast/export.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef enum loopcast_status {
  LOOPCAST_OK = 0,
  LOOPCAST_BAD_INPUT = 2, /* no array has changed */
  LOOPCAST_FAILURE = 3
} loopcast_status;

/* The message of this thread's last failure. It stays valid until the next one. */
LOOPCAST_API const char* loopcast_last_error(void);

typedef enum loopcast_type {
  LOOPCAST_INT8,
  LOOPCAST_UINT8,
  LOOPCAST_INT16,
  LOOPCAST_UINT16,
  LOOPCAST_INT32,
  LOOPCAST_UINT32,
  LOOPCAST_INT64,
  LOOPCAST_UINT64,
  LOOPCAST_FLOAT,
  LOOPCAST_DOUBLE,
  /* These are for the elements of arrays alone. */
  LOOPCAST_FLOAT_COMPLEX,
  LOOPCAST_DOUBLE_COMPLEX,
  LOOPCAST_LARGEST_TYPE = 0x7FFFFFFF
} loopcast_type;

/* The element type of an array of a struct without pointers. */
#define LOOPCAST_STRUCT(type) \
  ((loopcast_type)((sizeof(type) * 256) + (16 * (__alignof__(type) < 8 ? __alignof__(type) : 8))))

typedef enum loopcast_order { LOOPCAST_ROW_MAJOR, LOOPCAST_COLUMN_MAJOR } loopcast_order;

#define LOOPCAST_MAX_DIMENSIONS 8

typedef struct loopcast_options loopcast_options;
typedef struct loopcast_runtime loopcast_runtime;
typedef struct loopcast_layout loopcast_layout;
typedef struct loopcast_array loopcast_array; /* an array or a view */
typedef struct loopcast_nest loopcast_nest;

/* Options. All of this is local. */

LOOPCAST_API loopcast_status loopcast_options_create(loopcast_options** options);
/* Sets a field of loopcast::Options by name, as in ("float_mode", "strict"), ("memory_cap", "1e9"),
 * ("machine.latency", "2e-6") or ("array_weights.A", "10"). */
LOOPCAST_API loopcast_status loopcast_options_set(loopcast_options* options, const char* name, const char* value);
LOOPCAST_API void loopcast_options_free(loopcast_options* options);

/* Runtimes. */

/* Collective. `options` may be NULL. */
LOOPCAST_API loopcast_status loopcast_runtime_create(MPI_Comm communicator, const loopcast_options* options,
                                                     loopcast_runtime** runtime);
/* The same, for a Fortran handle. */
LOOPCAST_API loopcast_status loopcast_runtime_create_fortran(MPI_Fint communicator, const loopcast_options* options,
                                                             loopcast_runtime** runtime);
/* Either result may be NULL. */
LOOPCAST_API loopcast_status loopcast_runtime_describe(const loopcast_runtime* runtime, int* rank, int* size);

typedef struct loopcast_decision {
  const char* subject;
  const char* action;
  const char* reason;
} loopcast_decision;
/* The list lives until the runtime gives another. */
LOOPCAST_API loopcast_status loopcast_runtime_decision_list(loopcast_runtime* runtime, int* count,
                                                            const loopcast_decision** decisions);
/* One line for each decision, with its reason. This text and the next live until the runtime gives another. */
LOOPCAST_API loopcast_status loopcast_runtime_decisions(loopcast_runtime* runtime, const char** text);
/* Collective. */
LOOPCAST_API loopcast_status loopcast_runtime_profile(loopcast_runtime* runtime, const char** text);
LOOPCAST_API void loopcast_runtime_free(loopcast_runtime* runtime);

/* For bindings to other languages. */

/* Takes the place of any collective function, on a rank that has found its arguments at fault. All ranks then get
 * LOOPCAST_BAD_INPUT, with the cause that the first such rank has given. */
LOOPCAST_API loopcast_status loopcast_runtime_refuse(const loopcast_runtime* runtime, const char* cause);
/* Local. Fails if the process has loaded two MPI libraries. It calls neither. */
LOOPCAST_API loopcast_status loopcast_require_one_mpi(void);

/* Layouts. All of this is local, but for loopcast_layout_relabel. */

LOOPCAST_API loopcast_status loopcast_layout_box(int dimensions, const int64_t* shape, const int64_t* first,
                                                 const int64_t* count, loopcast_layout** layout);
LOOPCAST_API loopcast_status loopcast_layout_replicated(int dimensions, const int64_t* shape, loopcast_layout** layout);
LOOPCAST_API loopcast_status loopcast_layout_on_rank(int dimensions, const int64_t* shape, int rank,
                                                     loopcast_layout** layout);
LOOPCAST_API loopcast_status loopcast_layout_block_cyclic(int dimensions, const int64_t* shape, const int64_t* grid,
                                                          const int64_t* block, loopcast_layout** layout);
LOOPCAST_API loopcast_status loopcast_layout_scalapack(const int* descriptor, int grid_rows, int grid_columns,
                                                       loopcast_order grid_order, loopcast_layout** layout);
LOOPCAST_API loopcast_status loopcast_layout_copy(const loopcast_layout* original, loopcast_layout** layout);
LOOPCAST_API loopcast_status loopcast_layout_set_ghosts(loopcast_layout* layout, const int64_t* cells);
LOOPCAST_API loopcast_status loopcast_layout_set_order(loopcast_layout* layout, loopcast_order storage_order);
LOOPCAST_API loopcast_status loopcast_layout_set_leading_dimension(loopcast_layout* layout, int64_t cells);
LOOPCAST_API loopcast_status loopcast_layout_set_ranks(loopcast_layout* layout, int count, const int* ranks);
LOOPCAST_API loopcast_status loopcast_layout_take_section(loopcast_layout* layout, const int64_t* first,
                                                          const int64_t* count);
/* Collective. Renumbers the ranks of a block-cyclic layout, so that much of `source` can stay where it is. */
LOOPCAST_API loopcast_status loopcast_layout_relabel(loopcast_layout* layout, const loopcast_array* source);
LOOPCAST_API loopcast_status loopcast_layout_stored_shape(const loopcast_layout* layout, int rank, int64_t* extents);
LOOPCAST_API void loopcast_layout_free(loopcast_layout* layout);

/* Arrays and views. All of this is collective, but for loopcast_array_describe, loopcast_array_size and freeing. */

LOOPCAST_API loopcast_status loopcast_array_create(const loopcast_runtime* runtime, loopcast_type type, int dimensions,
                                                   const int64_t* shape, loopcast_array** array);
/* The elements stay on the ranks that the layout names. It may be freed at once. */
LOOPCAST_API loopcast_status loopcast_array_create_with_layout(const loopcast_runtime* runtime, loopcast_type type,
                                                               const loopcast_layout* layout, loopcast_array** array);
/* The layout may be freed at once; the memory must outlive the view's last use. */
LOOPCAST_API loopcast_status loopcast_view_create(const loopcast_runtime* runtime, loopcast_type type, void* data,
                                                  const loopcast_layout* layout, loopcast_array** view);
LOOPCAST_API loopcast_status loopcast_const_view_create(const loopcast_runtime* runtime, loopcast_type type,
                                                        const void* data, const loopcast_layout* layout,
                                                        loopcast_array** view);
/* Any result may be NULL. The shape lives as long as the array. */
LOOPCAST_API loopcast_status loopcast_array_describe(const loopcast_array* array, loopcast_type* type, int* dimensions,
                                                     const int64_t** shape);
LOOPCAST_API loopcast_status loopcast_array_size(const loopcast_array* array, int64_t* elements);
LOOPCAST_API void loopcast_array_free(loopcast_array* array);

/* Calls `visit` with the address and the global index of each element of this rank, to fill, change or read it. */
LOOPCAST_API loopcast_status loopcast_array_for_each_local(
    loopcast_array* array, void (*visit)(void* element, const int64_t* index, void* context), void* context);
/* The same, to set each element. If `set` returns other than 0 on any rank, all old values stay. */
LOOPCAST_API loopcast_status loopcast_array_fill(loopcast_array* array,
                                                 int (*set)(void* element, const int64_t* index, void* context),
                                                 void* context);

/* Elements that follow each other, both in memory and along one dimension. */
typedef struct loopcast_run {
  const int64_t* first;
  int dimension;
  int64_t count;
  void* data;
} loopcast_run;
LOOPCAST_API loopcast_status loopcast_array_for_each_run(loopcast_array* array,
                                                         void (*visit)(const loopcast_run* run, void* context),
                                                         void* context);
LOOPCAST_API loopcast_status loopcast_const_array_for_each_run(const loopcast_array* array,
                                                               void (*visit)(const loopcast_run* run, void* context),
                                                               void* context);

/* The element at `first + k` lies the sum of `k[d] * strides[d]` elements past `data`. */
typedef struct loopcast_box {
  const int64_t* first;
  const int64_t* count;
  const int64_t* strides;
  void* data;
} loopcast_box;
typedef struct loopcast_boxes {
  int64_t count;
  const loopcast_box* list;
} loopcast_boxes;
/* This rank's elements, in place. The boxes show them until the array's next use, and the memory of an array that is
 * no view stays allocated until they are freed. */
LOOPCAST_API loopcast_status loopcast_array_local_boxes(loopcast_array* array, loopcast_boxes** boxes);
LOOPCAST_API loopcast_status loopcast_const_array_local_boxes(const loopcast_array* array, loopcast_boxes** boxes);
LOOPCAST_API void loopcast_boxes_free(loopcast_boxes* boxes);

/* `whole` has `count` elements in row-major order. Both matter on the root alone. */
LOOPCAST_API loopcast_status loopcast_array_gather(const loopcast_array* array, void* whole, size_t count, int root);
LOOPCAST_API loopcast_status loopcast_array_scatter(loopcast_array* array, const void* whole, size_t count, int root);
LOOPCAST_API loopcast_status loopcast_array_get(const loopcast_array* array, const int64_t* index, void* value);
LOOPCAST_API loopcast_status loopcast_array_set(loopcast_array* array, const int64_t* index, const void* value);
LOOPCAST_API loopcast_status loopcast_array_load(loopcast_array* array, const char* path);
LOOPCAST_API loopcast_status loopcast_array_save(const loopcast_array* array, const char* path);
LOOPCAST_API loopcast_status loopcast_redistribute(const loopcast_array* from, loopcast_array* to);

/* Nests. */

/* Any member may be NULL. The lists end with NULL. */
typedef struct loopcast_source_options {
  const char* function;
  const char* const* include_folders;
  const char* const* macros;
} loopcast_source_options;

/* Collective. `options` may be NULL. */
LOOPCAST_API loopcast_status loopcast_add_nest(const loopcast_runtime* runtime, const char* text,
                                               const loopcast_source_options* options, loopcast_nest** nest);
LOOPCAST_API loopcast_status loopcast_add_nest_file(const loopcast_runtime* runtime, const char* path,
                                                    const loopcast_source_options* options, loopcast_nest** nest);
LOOPCAST_API void loopcast_nest_free(loopcast_nest* nest);

/* Made by one of the functions below. Its members are private. */
typedef struct loopcast_argument {
  int kind;
  loopcast_type type;
  int64_t integer;
  double real;
  void* address;
} loopcast_argument;

LOOPCAST_API loopcast_argument loopcast_pass_integer(int64_t value);
LOOPCAST_API loopcast_argument loopcast_pass_unsigned(uint64_t value);
LOOPCAST_API loopcast_argument loopcast_pass_real(double value);
LOOPCAST_API loopcast_argument loopcast_pass_array(loopcast_array* array);
/* One variable, of which every rank has a copy, for a pointer parameter. A result reaches every copy. */
LOOPCAST_API loopcast_argument loopcast_pass_variable(loopcast_type type, void* variable);
LOOPCAST_API loopcast_argument loopcast_pass_complex(double real, double imaginary);
/* These two are never written. */
LOOPCAST_API loopcast_argument loopcast_pass_const_array(const loopcast_array* array);
LOOPCAST_API loopcast_argument loopcast_pass_const_variable(loopcast_type type, const void* variable);

/* An array of which every rank has the same copy. Without dimensions it is a number. That is a variable for a pointer,
 * and unless it is constant also for a global or a member that is written; otherwise it is a value. For a struct, only
 * the size in `type` counts. */
typedef struct loopcast_memory {
  void* data; /* the element whose indices are all 0 */
  loopcast_type type;
  int dimensions;
  int is_constant;
  int64_t shape[LOOPCAST_MAX_DIMENSIONS];
  int64_t strides[LOOPCAST_MAX_DIMENSIONS]; /* in bytes */
} loopcast_memory;
/* It needs no view, and a result reaches every copy. Memory that is dense in neither order is copied for the call.
 * The description must outlive the argument. */
LOOPCAST_API loopcast_argument loopcast_pass_memory(const loopcast_memory* memory);

typedef struct loopcast_member {
  const char* name;
  loopcast_argument value;
} loopcast_member;
/* A struct, by value or by pointer. The list must outlive the argument. */
LOOPCAST_API loopcast_argument loopcast_pass_members(int count, const loopcast_member* members);

/* Collective. */
LOOPCAST_API loopcast_status loopcast_call(loopcast_nest* nest, int count, const loopcast_argument* arguments);
LOOPCAST_API loopcast_status loopcast_prepare(loopcast_nest* nest, int count, const loopcast_argument* arguments);

/* The rest is local. Strings live as long as the nest; an explanation, until the next one of that nest. */

/* Gives a global to the later calls. A number is stored once; an array or a variable must outlive those calls. */
LOOPCAST_API loopcast_status loopcast_bind(loopcast_nest* nest, const char* name, loopcast_argument value);
/* What the last call has returned, converted to this type. */
LOOPCAST_API loopcast_status loopcast_nest_result(const loopcast_nest* nest, loopcast_type type, void* value);
/* The type is set only if that call has returned a value. */
LOOPCAST_API loopcast_status loopcast_nest_result_type(const loopcast_nest* nest, int* has_result, loopcast_type* type);

typedef struct loopcast_parameter {
  const char* name;
  loopcast_type type;
  int dimensions;
  int is_written;
} loopcast_parameter;

typedef struct loopcast_statistics {
  double parse_seconds;
  double map_seconds;
  double compile_seconds;
  int64_t bytes_sent;
  int64_t bytes_received;
  int64_t messages_sent;
  int64_t peak_bytes;
} loopcast_statistics;

typedef enum loopcast_format { LOOPCAST_TEXT, LOOPCAST_JSON, LOOPCAST_HTML } loopcast_format;

/* Any result may be NULL. */
LOOPCAST_API loopcast_status loopcast_nest_describe(const loopcast_nest* nest, const char** name, int* count,
                                                    const loopcast_parameter** parameters);
LOOPCAST_API loopcast_status loopcast_nest_argument_names(const loopcast_nest* nest, int* count,
                                                          const char* const** names);
LOOPCAST_API loopcast_status loopcast_nest_statistics(const loopcast_nest* nest, loopcast_statistics* statistics);
LOOPCAST_API loopcast_status loopcast_nest_explain(loopcast_nest* nest, loopcast_format format, const char** text);

#ifdef __cplusplus
}
#endif
