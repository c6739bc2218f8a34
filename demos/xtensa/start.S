/* Every core starts here, at the same time. */
    .text
    .literal_position
    .global _start
    .align 4
_start:
    /* S32C1I must use the bus for all kinds of memory, or it is not atomic between cores. */
    movi a2, 0x15
    .byte 0x20, 0x63, 0x13 /* wsr.atomctl a2 */

    /* Each core has 16 KiB of private RAM: its data at the bottom, its stack at the top. */
    rsr.prid a2
    slli a3, a2, 14
    movi a4, board_private_ram
    add a3, a3, a4
    addmi sp, a3, 1 << 14
    call0 board_start /* (core, private data) */

/* board_private(): the bottom of the 16 KiB in which the stack lies. */
    .global board_private
    .align 4
board_private:
    srli a2, sp, 14
    slli a2, a2, 14
    ret

/* board_simcall(request, a, b, c): QEMU wants them in a2 to a5, where they already are. */
    .global board_simcall
    .align 4
board_simcall:
    .byte 0x00, 0x51, 0x00 /* simcall */
    ret
