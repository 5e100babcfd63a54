!> Which rank holds which elements of an array. Lists may be of any kind of integer, and indices start at 1.
!>
!> With `ghosts`, the storage has so many more cells on both sides: one number for all dimensions, or one for each. With
!> a `leading_dimension`, it has that first extent, ghosts included.
module loopcast_layouts
  use, intrinsic :: iso_c_binding
  use loopcast_arrays
  use loopcast_errors
  implicit none
  private
  public :: loopcast_box_layout, loopcast_replicated_layout, loopcast_on_rank_layout, loopcast_block_cyclic_layout
  public :: loopcast_scalapack_layout, handle_of

  !> Copies are the same layout. It may be freed once its arrays and views have been made.
  type, public :: loopcast_layout
    private
    type(c_ptr) :: handle = c_null_ptr
  contains
    procedure :: take_section, set_ranks, relabel, stored_shape, free
  end type

  enum, bind(C)
    enumerator :: box, replicated, on_rank, block_cyclic
  end enum

  interface
    integer(c_int) function make_layout(kind, shape, first, second, ghosts, leading, layout) &
      bind(C, name="loopcast_fortran_make_layout")
      import
      integer(c_int), value :: kind
      type(*), intent(in) :: shape(..), first(..), second(..)
      type(*), intent(in), optional :: ghosts(..), leading(..)
      type(c_ptr), intent(inout) :: layout
    end function
    integer(c_int) function make_scalapack_layout(descriptor, rows, columns, is_by_columns, layout) &
      bind(C, name="loopcast_fortran_make_scalapack_layout")
      import
      integer(c_int), intent(in) :: descriptor(9)
      integer(c_int), value :: rows, columns, is_by_columns
      type(c_ptr), intent(inout) :: layout
    end function
    integer(c_int) function cut(layout, first, count) bind(C, name="loopcast_fortran_take_section")
      import
      type(c_ptr), value :: layout
      type(*), intent(in) :: first(..), count(..)
    end function
    integer(c_int) function renumber(layout, count, ranks) bind(C, name="loopcast_fortran_set_ranks")
      import
      type(c_ptr), value :: layout
      integer(c_int), value :: count
      integer(c_int), intent(in) :: ranks(*)
    end function
    integer(c_int) function renumber_for(layout, source) bind(C, name="loopcast_fortran_relabel")
      import
      type(c_ptr), value :: layout
      type(loopcast_array), intent(in) :: source
    end function
    integer(c_int) function measure(layout, rank, extents, dimensions) bind(C, name="loopcast_fortran_stored_shape")
      import
      type(c_ptr), value :: layout
      integer(c_int), value :: rank
      integer(c_int64_t), intent(out) :: extents(*)
      integer(c_int), intent(inout) :: dimensions
    end function
    subroutine free_layout(layout) bind(C, name="loopcast_fortran_free_layout")
      import
      type(c_ptr), value :: layout
    end subroutine
  end interface

contains

  !> This rank holds `count` indices from `first` on, perhaps none. The boxes of all ranks must tile the array.
  function loopcast_box_layout(shape, first, count, ghosts, leading_dimension, stat, errmsg) result(layout)
    type(*), intent(in) :: shape(..), first(..), count(..)
    type(*), intent(in), optional :: ghosts(..), leading_dimension(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_layout) :: layout
    call report(make_layout(box, shape, first, count, ghosts, leading_dimension, layout%handle), stat, errmsg)
  end function

  !> Every rank holds the same copy of the whole array.
  function loopcast_replicated_layout(shape, ghosts, leading_dimension, stat, errmsg) result(layout)
    type(*), intent(in) :: shape(..)
    type(*), intent(in), optional :: ghosts(..), leading_dimension(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_layout) :: layout
    call report(make_layout(replicated, shape, shape, shape, ghosts, leading_dimension, layout%handle), stat, errmsg)
  end function

  !> One rank holds everything.
  function loopcast_on_rank_layout(shape, rank, ghosts, leading_dimension, stat, errmsg) result(layout)
    type(*), intent(in) :: shape(..), rank(..)
    type(*), intent(in), optional :: ghosts(..), leading_dimension(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_layout) :: layout
    call report(make_layout(on_rank, shape, rank, shape, ghosts, leading_dimension, layout%handle), stat, errmsg)
  end function

  !> Blocks are dealt out in turn to a grid of ranks, in which the first coordinate varies fastest.
  function loopcast_block_cyclic_layout(shape, grid, block, ghosts, leading_dimension, stat, errmsg) result(layout)
    type(*), intent(in) :: shape(..), grid(..), block(..)
    type(*), intent(in), optional :: ghosts(..), leading_dimension(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_layout) :: layout
    call report(make_layout(block_cyclic, shape, grid, block, ghosts, leading_dimension, layout%handle), stat, errmsg)
  end function

  !> The matrix of a ScaLAPACK descriptor, on a BLACS grid whose order is "R" or "C". It keeps its rows and columns: a
  !> nest's `A[i][j]` is the matrix's `A(i + 1, j + 1)`.
  function loopcast_scalapack_layout(descriptor, grid_rows, grid_columns, grid_order, stat, errmsg) result(layout)
    integer, intent(in) :: descriptor(9), grid_rows, grid_columns
    character(*), intent(in) :: grid_order
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    type(loopcast_layout) :: layout
    integer(c_int) :: is_by_columns
    is_by_columns = merge(1, 0, scan(grid_order, "Cc") == 1)
    call report(make_scalapack_layout(descriptor, grid_rows, grid_columns, is_by_columns, layout%handle), stat, errmsg)
  end function

  !> Keeps only the `count` indices from `first` on, as an array of their own. The storage stays as it is.
  subroutine take_section(layout, first, count, stat, errmsg)
    class(loopcast_layout), intent(in) :: layout
    type(*), intent(in) :: first(..), count(..)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(cut(layout%handle, first, count), stat, errmsg)
  end subroutine

  !> Gives the places of a block-cyclic grid to these ranks, in order.
  subroutine set_ranks(layout, ranks, stat, errmsg)
    class(loopcast_layout), intent(in) :: layout
    integer, intent(in) :: ranks(:)
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(renumber(layout%handle, size(ranks), ranks), stat, errmsg)
  end subroutine

  !> Collective. Picks those ranks so that much of `source` can stay where it is.
  subroutine relabel(layout, source, stat, errmsg)
    class(loopcast_layout), intent(in) :: layout
    type(loopcast_array), intent(in) :: source
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    call report(renumber_for(layout%handle, source), stat, errmsg)
  end subroutine

  !> The shape of the storage that a rank needs, ghosts included. Of a box, this rank's.
  function stored_shape(layout, rank, stat, errmsg) result(extents)
    class(loopcast_layout), intent(in) :: layout
    integer, intent(in) :: rank
    integer, intent(out), optional :: stat
    character(*), intent(inout), optional :: errmsg
    integer(c_int64_t), allocatable :: extents(:)
    integer(c_int64_t) :: found(loopcast_max_dimensions)
    integer(c_int) :: dimensions
    dimensions = 0
    call report(measure(layout%handle, rank, found, dimensions), stat, errmsg)
    extents = found(:dimensions)
  end function

  subroutine free(layout)
    class(loopcast_layout), intent(inout) :: layout
    call free_layout(layout%handle)
    layout%handle = c_null_ptr
  end subroutine

  type(c_ptr) function handle_of(layout)
    type(loopcast_layout), intent(in) :: layout
    handle_of = layout%handle
  end function

end module
